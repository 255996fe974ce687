/*
 * A restart, a wipe and a change of layout. After the last two an owner catches up: it asks a read quorum for
 * the highest ballot that they have seen, raises its seal and theirs to it, and then copies their rows.
 */

#define highestSeen(o) max(max(owner[o].promise, owner[o].seal), owner[o].newest)

inline askSource(o) {
  d_step {
    has(OLD & inSync & ~sources, o) && !isReadQuorum(sources, OLD) ->
    learn(only(o), layoutAt(self));
    printf("owner %d asks %d for its highest ballot\n", self, o);
    add(sources, only(o));
    raise(through, highestSeen(o))
  }
}

inline copyFromSource(o) {
  d_step {
    has(sources, o) ->
    printf("owner %d seals %d at %d, and takes its rows\n", self, o, through);
    remove(sources, only(o));
    raise(owner[o].seal, RULE(SEAL_SOURCES) * through);
    for (version : 1 .. BALLOTS) {
      if
      :: has(row[version].heldBy, o) && !has(row[version].heldBy, self) -> store(self, version)
      :: else
      fi
    }
    skip
  }
}

inline catchUp() {
  do
  :: forAnyOwner(askSource)
  :: d_step {
       isReadQuorum(sources, OLD) ->
       raise(owner[self].seal, RULE(SEAL_AFTER_CATCH_UP) * through);
       remove(wiped, only(self));
       if
       :: RULE(UNMARK_AFTER_CATCH_UP) && NEW != OLD ->
          for (version : 1 .. through) { remove(row[version].acceptedBy, only(self)) }
       :: else
       fi;
       skip
     };
     break
  od;
  do
  :: forAnyOwner(copyFromSource)
  :: d_step { sources == 0 -> add(inSync, only(self)); through = 0; endLooks() }; break
  od
}

/* The owners are alike, so it is always the last that fails. */
proctype fault() {
  byte self = OWNERS - 1, sources, through;
#if FAULT == RESTART
  /* The ceiling is never below a promise, and the model takes the lowest that it could be. */
  d_step {
    printf("owner %d restarts\n", self);
    raise(owner[self].seal, RULE(SEAL_AFTER_RESTART) * owner[self].promise);
    owner[self].promise = 0
  }
#else
  d_step {
    printf("owner %d is wiped\n", self);
    for (version : 1 .. BALLOTS) {
      remove(row[version].heldBy, only(self));
      remove(row[version].acceptedBy, only(self));
      remove(row[version].newestAt, only(self))
    }
    owner[self].promise = 0;
    owner[self].seal = 0;
    owner[self].newest = 0;
    remove(inSync, only(self));
    add(wiped, only(self))
  }
  !has(promisedBy[1], self) || !RULE(OUTWAIT_PREPARES);
  !has(promisedBy[2], self) || !RULE(OUTWAIT_PREPARES);
  catchUp()
#endif
}

/*
 * The operator announces the change, the owners to come catch up in turn, and it settles on them. Each
 * catch-up is one step here, to keep the states few. After a wipe it is taken call by call.
 */
proctype changeOfLayout() {
  byte waiting = NEW, self = OWNERS - 1, sources, through;
  d_step { lastLayout = 1; learn(NEW & ~OLD, 1) };
  do
  :: atomic {
       waiting ->
       do :: !has(waiting, self) -> self-- :: else -> break od;
       remove(waiting, only(self));
       learn(only(self), 1);
       if
       :: !has(OLD, self) || RULE(STAYERS_CATCH_UP) -> catchUp()
       :: else
       fi
     }
  :: d_step { !waiting -> lastLayout = 2 }; break
  od
}
