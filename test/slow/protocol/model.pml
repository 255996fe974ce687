/*
 * How the owners of one name agree on the order of its writes.
 *
 * It is Paxos with a row for a proposal. A row's version is its ballot, and its parent is the row that it was
 * decided on. The name's history is the chain of parents from the newest row. A row off that chain lost a race.
 *
 *   state.pml     rows, owners, layouts and quorums
 *   owner.pml     what an owner does with a call, and with a copy
 *   recovery.pml  a restart, a wipe and a change of layout
 *   client.pml    what a coordinator does with a request
 *   checks.pml    what must hold
 *
 * A call is one step at one owner. Owners are called in any order, and any call may be late or lost. Left out
 * are blobs, expiry, watermarks, garbage collection, and reads while only half of the owners answer. A copy from one owner
 * to another is a single step: it must not outlast its layout, nor the wiping and refilling of its source.
 *
 * To check one scenario, and then to see how it goes wrong without one rule:
 *
 *   spin -DFAULT=WIPE -run -E model.pml
 *   spin -DFAULT=WIPE -DWITHOUT=SEAL_SOURCES -run -E model.pml
 *   spin -DFAULT=WIPE -DWITHOUT=SEAL_SOURCES -t model.pml
 */

/* The rules. Each stands in the model as `RULE(name)`, and -DWITHOUT=name takes it out. */

#define PREPARE_ABOVE_PROMISE   1 /* An owner never goes back to a lower promise. */
#define KEEP_PROMISE            2 /* It accepts no row below its promise. */
#define NOTHING_ABOVE_PARENT    3 /* It accepts no row whose parent is below its newest row. */
#define MARK_COPIES             4 /* A copy that it could not have accepted does not count as accepted. */

#define READ_ONLY_CHOSEN        5 /* A read is answered only from a chosen row, */
#define REFUSE_ONLY_ON_CHOSEN   6 /* and so is a failed condition. */
#define NEWEST_EVERYWHERE       7 /* A row that every owner holds is chosen only if it was the newest at each, */
#define WITNESSES_IN_SYNC       8 /* and each was in sync. */
#define FIND_OWN_WRITE          9 /* A writer that tries again first looks for its write on the chain. */
#define WRITE_BACK_PARENT      10 /* A row is sent only once a quorum holds its parent. */

#define SEAL_AFTER_RESTART     11 /* An owner that forgets its promise raises its seal to the ceiling. */
#define VOTERS_IN_SYNC         12 /* A prepare round needs a read quorum of current owners that are in sync. */
#define WIPED_TAKES_NO_PART    13 /* A wiped owner takes copies only, until it has raised its seal. */
#define OUTWAIT_PREPARES       14 /* It catches up only after the prepare rounds that it answered are over. */
#define SEAL_AFTER_CATCH_UP    15 /* An owner that catches up raises its seal to its sources' highest ballot, */
#define SEAL_SOURCES           16 /* raises their seals too before it copies from them, */
#define UNMARK_AFTER_CATCH_UP  17 /* and in a change of layout counts its rows up to there as copies. */

#define STAYERS_CATCH_UP       18 /* In a change of layout, the owners that stay catch up too. */
#define SAME_LAYOUT            19 /* An owner refuses a call under an older layout. */
#define WRITE_TO_BOTH_LAYOUTS  20 /* During a change, a round needs a majority of the old owners and of the new. */
#define READ_FROM_BOTH_LAYOUTS 21 /* A read needs half of the new owners to be still in the change. */

#ifndef WITHOUT
#define WITHOUT 0
#endif
#define RULE(name) (WITHOUT != name)

/* The scenario. Each of these may be set with -D. */

#define CREATE 1 /* a put with `If-None-Match: *` */
#define UPDATE 2 /* a put with an `If-Match` that names the other request's bytes */
#define PUT    3 /* a put without a condition */
#define GET    4 /* a read that found no chosen row, and so runs a round */

#define RESTART 1
#define WIPE    2

#ifndef FIRST
#define FIRST CREATE /* the two requests that race */
#endif
#ifndef SECOND
#define SECOND CREATE
#endif
#ifndef BALLOTS
#define BALLOTS 2 /* how many rounds they may run between them: at most 4 */
#endif
#ifndef FAULT
#define FAULT 0 /* what happens to one owner, at any moment */
#endif
#ifndef OLD
#define OLD 7 /* the owners, a bit for each: at most 5 */
#endif
#ifndef NEW
#define NEW OLD /* the owners after a change of layout */
#endif
#ifndef BEHIND
#define BEHIND 0 /* 1 if the two requests never hear of that change, which leaves far fewer states */
#endif

#include "state.pml"
#include "checks.pml"
#include "owner.pml"
#include "recovery.pml"
#include "client.pml"

init {
  byte i;
  atomic {
    for (i : 0 .. OWNERS - 1) { run arrivals(i) }
    run request(1, FIRST);
    run request(2, SECOND);
    run checks();
    run reads(0);
#if NEW != OLD
    run reads(1);
    run reads(2);
    run changeOfLayout();
#endif
#if FAULT
    run fault();
#endif
  }
}
