/* What a coordinator does with a request. It may be behind, and use any layout that has been announced. */

/*
 * Whether a look at the owners would show that a row is chosen. A look is a single step, because what it
 * finds at one owner stays true while it asks the others.
 */
#define isChosen(v, n) \
  (isWriteQuorum(row[v].acceptedBy & reachable(n), n) || (row[v].newestAt & reachable(n)) == members(n))

#define lookAt(v, n) learn(row[v].heldBy & members(n), n)

/* Any number of readers. That none of them can find too old a row is for `checks` to say. */
inline read(v) {
  d_step {
    n <= lastLayout && row[v].heldBy && (isChosen(v, n) || !RULE(READ_ONLY_CHOSEN)) ->
    printf("a read under layout %d is answered from row %d\n", n, v);
    lookAt(v, n);
    answerFrom(v)
  }
}

proctype reads(byte n) {
  do :: read(1) :: read(2) :: read(3) :: read(4) od
}

inline prepare(o) {
  d_step {
    has(reachable(n) & ~promisedBy[me], o) && mayPromise(o, ballot) ->
    learn(only(o), n);
    printf("owner %d promises %d to request %d, under layout %d\n", o, ballot, me, n);
    owner[o].promise = ballot;
    add(promisedBy[me], only(o));
    add(synced, only(o) & inSync);
    raise(highest, owner[o].newest)
  }
}

inline send(itsWrite, itsChain) {
  printf("request %d sends row %d: write %d on parent %d\n", me, ballot, itsWrite, highest);
  row[ballot].write = itsWrite;
  row[ballot].parent = highest;
  row[ballot].chain = itsChain;
  row[ballot].layout = n;
  highest = 0
}

/* A success if the chain has this request's write. Otherwise a 412, or the answer to a read. */
inline respond(v) {
  printf("request %d is answered from row %d\n", me, v);
  answerFrom(v);
  add(refused, (kind != GET && !contains(row[v].chain, me)) << me);
  ballot = 0; n = 0; highest = 0
}

#define isWritten      (contains(row[highest].chain, me) && RULE(FIND_OWN_WRITE))
#define conditionHolds (kind == PUT || kind == CREATE && highest == 0 || kind == UPDATE && highest > 0)
#define mustWrite      (conditionHolds && !isWritten)

#define isParentHeld \
  (highest == 0 || isWriteQuorum(row[highest].heldBy & reachable(n), n) || !RULE(WRITE_BACK_PARENT))

#define mayRespond (highest == 0 || isChosen(highest, n) || !isWritten && !RULE(REFUSE_ONLY_ON_CHOSEN))

proctype request(byte me; byte kind) {
  byte ballot, n, synced, highest;

  /* A round begins. Since that may be long before its first call, ballots reach an owner in any order. */
  do
  :: atomic {
       lastBallot < BALLOTS &&
       (lastBallot > 0 || me == 1 || FIRST != SECOND) -> /* of two that are alike, either may be the first */
       lastBallot++;
       ballot = lastBallot;
       select (n : 0 .. (BEHIND -> 0 : lastLayout))
     };

     do
     :: atomic {
          forAnyOwner(prepare);
          if
          :: isWriteQuorum(promisedBy[me], n) && (isReadQuorum(synced, current(n)) || !RULE(VOTERS_IN_SYNC)) ->
             promisedBy[me] = 0; synced = 0; break
          :: else
          fi
        }
     od;

     if
     :: d_step {
          mustWrite && isParentHeld ->
          lookAt(highest, n);
          assert(!contains(row[highest].chain, me));
          send(me, append(row[highest].chain, me))
        }
     :: d_step { !mustWrite && mayRespond -> lookAt(highest, n); respond(highest) };
        break
     :: d_step { /* a repeat */
          !mustWrite && highest > 0 && isParentHeld ->
          lookAt(highest, n);
          send(row[highest].write, row[highest].chain)
        }
     fi

     /* From here it waits for the acks, or gives up on them at any moment and runs another round. */
  :: d_step { ballot && (isWriteQuorum(row[ballot].acks, n) || isChosen(ballot, n)) -> respond(ballot) };
     break
  od;
  false /* It stays, since ending would only add states. */
}
