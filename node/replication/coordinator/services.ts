import type { Mutex } from '../../../common/async/mutex.js';
import type { RowCache } from '../buckets/row-cache.js';
import type { ClusterClock } from '../cluster/cluster-clock.js';
import type { Proposer } from './proposer.js';
import type { QuorumRows } from './quorum-rows.js';

/** What reads and writes names across the cluster, for clients and for background work alike. */
export interface CoordinatorServices {
  rows: QuorumRows;
  proposer: Proposer;
  clusterClock: ClusterClock;
  rowCache: RowCache;
  /** Held while a long chain of rows is in memory. */
  longChains: Mutex;
}
