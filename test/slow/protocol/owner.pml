/* What an owner does with a call, and with a copy. */

#define knowsPromises(o) (!has(wiped, o) || !RULE(WIPED_TAKES_NO_PART))

/* Safety does not rest on the last two terms. They end a round early that could not get its row accepted. */
#define mayPromise(o, ballot) \
  (knowsPromises(o) && (ballot > owner[o].promise || !RULE(PREPARE_ABOVE_PROMISE)) && \
   ballot > owner[o].seal && ballot > owner[o].newest)

#define mayAccept(o, v) \
  ((v >= owner[o].promise || !RULE(KEEP_PROMISE)) && \
   (owner[o].newest <= row[v].parent || !RULE(NOTHING_ABOVE_PARENT)) && \
   knowsPromises(o) && v > owner[o].seal)

/* The owners whose newest row counts, when a reader looks whether all have the same. */
#define witnesses (RULE(WITNESSES_IN_SYNC) -> inSync : OLD | NEW)

/* The looks that were under way are over. A later one finds no row newest that has been overtaken by now. */
inline endLooks() {
  for (each : 1 .. BALLOTS) { row[each].newestAt = 0 }
  for (each : 0 .. OWNERS - 1) {
    add(row[owner[each].newest].newestAt, (owner[each].newest > 0) * (only(each) & witnesses))
  }
  skip
}

/* However a row reaches an owner, it counts as accepted only if it passes the rule. */
inline store(o, v) {
  learn(only(o), row[v].layout);
  if
  :: mayAccept(o, v) || !RULE(MARK_COPIES) ->
     printf("owner %d accepts row %d\n", o, v);
     add(row[v].acceptedBy, only(o));
     add(row[v].acks, only(o) & reachable(row[v].layout))
  :: else -> printf("owner %d copies row %d\n", o, v)
  fi;
  add(row[v].heldBy, only(o));
  raise(owner[o].newest, v);
  add(row[v].newestAt, (v == owner[o].newest || !RULE(NEWEST_EVERYWHERE)) * (only(o) & witnesses));
#if NEW != OLD
  endLooks() /* A look must not outlast its layout, so these scenarios give it no time at all. */
#endif
}

/* The accept call may come at any time after the row was sent, even when its coordinator has moved on. */
#define isAcceptable(o, v) (row[v].write && has(reachable(row[v].layout), o) && mayAccept(o, v))

/* So may a copy, by repair or by a write-back. */
#define isCopyable(o, v) (has(members(layoutAt(o)), o) && row[v].heldBy & members(layoutAt(o)))

inline arrive(o, v) {
  d_step {
    v <= lastBallot && !has(row[v].heldBy, o) && (isAcceptable(o, v) || isCopyable(o, v)) ->
    store(o, v)
  }
}

proctype arrivals(byte self) {
  do :: arrive(self, 1) :: arrive(self, 2) :: arrive(self, 3) :: arrive(self, 4) od
}
