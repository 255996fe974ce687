/* What must hold. A chain is a number with two bits for each of the two writes, the newer one lowest. */

#define append(chain, write)   ((chain) << 2 | (write))
#define contains(chain, write) (((chain) & 3) == (write) || (chain) >> 2 == (write))
#define extends(chain, start)  ((start) == 0 || (chain) == (start) || (chain) >> 2 == (start))

byte told;    /* the longest chain that an answer to any client has rested on */
byte refused; /* the writes that were answered with 412, a bit for each */

/* All answers rest on one history. So of two racing creates, at most one succeeds. */
inline answerFrom(v) {
  assert(extends(row[v].chain, told) || extends(told, row[v].chain));
  raise(told, row[v].chain)
}

hidden byte number, givers, notAbove;

/* For a row that a quorum could give as its highest, to a request that began now. */
inline checkHighest(v) {
  /* What was acknowledged or read is on its chain, so no write is lost and no read goes back. */
  assert(extends(row[v].chain, told));
  /* What was refused is not. */
  assert(!(has(refused, 1) && contains(row[v].chain, 1)));
  assert(!(has(refused, 2) && contains(row[v].chain, 2)));
  /* That quorum can follow the chain. */
  assert(row[v].parent == 0 || !isQuorum(notAbove & ~row[row[v].parent].heldBy, inSync, number))
}

#define isReadable(set, n) \
  (RULE(READ_FROM_BOTH_LAYOUTS) -> isQuorum(set, inSync, n) : isCurrentQuorum(set, inSync, n))

/* This changes nothing, and so runs in every state. */
proctype checks() {
  do
  :: d_step {
       for (number : 0 .. lastLayout) {
         notAbove = 0;
         for (version : 0 .. lastBallot) {
           givers = 0;
           for (each : 0 .. OWNERS - 1) { add(givers, (owner[each].newest == version) << each) }
           givers = givers & reachable(number);
           add(notAbove, givers);
           if
           :: givers && isReadable(notAbove, number) -> checkHighest(version)
           :: else
           fi
         }
       }
       skip
     }
  od
}
