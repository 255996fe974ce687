/* Rows, owners, layouts and quorums. A set of owners is a byte, with a bit for each. */

#define only(o)           (1 << (o))
#define has(set, o)       (((set) >> (o)) & 1)
#define add(set, more)    set = set | (more)
#define remove(set, some) set = set & ~(some)
#define size(set)         (has(set, 0) + has(set, 1) + has(set, 2) + has(set, 3) + has(set, 4))
#define max(a, b)         ((a) > (b) -> (a) : (b))
#define raise(n, to)      n = max(n, to)

#define OWNERS size(OLD | NEW)
#define forAnyOwner(step) if :: step(0) :: step(1) :: step(2) :: step(3) :: step(4) fi

typedef Row {
  byte write;      /* its identity: the request that it came from. 0 until the row is sent */
  byte parent;     /* the newest row that its round saw */
  byte layout;     /* the number that its round ran under */
  byte chain;      /* the writes from the first row to this one: see checks.pml */

  byte heldBy;     /* the owners that have it on disk */
  byte acceptedBy; /* those of them that have not marked it as a copy */
  byte newestAt;   /* those of them, in sync, where a look that is under way may have found it newest */

  byte acks        /* the owners that have told its round that they accepted it */
}

typedef Owner {
  byte promise;    /* in memory only */
  byte seal;       /* it promises and accepts nothing up to here */
  byte newest
}

Row row[5]; /* by version. Version 0 stands for "no row" */
Owner owner[5];
byte inSync = OLD;
byte wiped; /* the owners that have lost their promises, and have not sealed since */
byte lastBallot;
byte promisedBy[3]; /* by request: the owners that have answered its prepare round, while that lasts */

/* Layout 0 has the old owners, 2 has the new ones, and 1 is the change between them. */
byte lastLayout;
byte beyond[3]; /* by layout: the owners that have heard of a later one */

#define current(n) ((n) < 2 -> OLD : NEW)
#define coming(n)  ((n) < 1 -> OLD : NEW)
#define members(n) (current(n) | coming(n))
#define layoutAt(o) (has(beyond[0], o) + has(beyond[1], o))

/* An owner that is ahead of a call refuses it. One that is behind learns the caller's layout. */
#define reachable(n) (members(n) & ~(RULE(SAME_LAYOUT) * beyond[n]))

inline learn(learners, n) {
  add(beyond[0], (n > 0) * (learners));
  add(beyond[1], (n > 1) * (learners))
}

#define isMajority(set, all)   (2 * size((set) & (all)) > size(all))
#define isReadQuorum(set, all) (2 * size((set) & (all)) >= size(all))

#define isWriteQuorum(set, n) \
  (isMajority(set, current(n)) && (isMajority(set, coming(n)) || !RULE(WRITE_TO_BOTH_LAYOUTS)))

/* Counters of loops. They mean nothing between steps, so they are no part of the state. */
hidden byte each, version;
