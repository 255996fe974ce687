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

/*
 * A read takes rows from the current owners. Of the coming ones it asks only whether the layout still holds.
 * Left out is a read from exactly half of the owners after a change has settled without them: that one is stale.
 */
#define isReadable(set, n) \
  ((n == 0 && lastLayout == 2 -> isMajority(set, OLD) : isReadQuorum(set, current(n))) && \
   (isReadQuorum(reachable(n), coming(n)) || !RULE(READ_FROM_BOTH_LAYOUTS)))

hidden byte number, givers, notAbove;

/* For a row that a quorum could give as its highest, to a request that began now. */
inline checkHighest(v) {
  /* What was acknowledged or read is on its chain, so no write is lost and no read goes back. */
  assert(extends(row[v].chain, told));
  /* What was refused is not. */
  assert(!(has(refused, 1) && contains(row[v].chain, 1)));
  assert(!(has(refused, 2) && contains(row[v].chain, 2)));
  /* That quorum can follow the chain. */
  assert(row[v].parent == 0 || !isReadable(notAbove & ~row[row[v].parent].heldBy, number))
}

/* This changes nothing, and so runs in every state. */
proctype checks() {
  do
  :: d_step {
       for (number : 0 .. lastLayout) {
         notAbove = 0;
         for (version : 0 .. lastBallot) {
           givers = 0;
           for (each : 0 .. OWNERS - 1) { add(givers, (owner[each].newest == version) << each) }
           givers = givers & reachable(number) & current(number) & inSync;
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
