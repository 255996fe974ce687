import type { Throttle } from '../../common/throttle.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Host } from '../disk/host.js';
import type { DB } from '../hashstore/db.js';
import type { Bookmarks } from './bookmarks.js';
import type { ChunkPool } from './chunk-pool.js';
import type { Ownership } from './ownership.js';
import type { Peers } from './peers.js';
import type { Promises } from './promises.js';

/** They only grow. */
export interface Counters {
  quorumFailures: number;
  repairedRows: number;
  repairedBytes: number;
  scrubbedBytes: number;
  mendedBlobs: number;
  /** Writes that were outbid, and began again. */
  writeConflicts: number;
  repeatedRows: number;
  /** Reads that reached only half of an even number of owners, and so are not linearizable. */
  degradedReads: number;
}

/** What every part of replication works with. */
export interface Parts {
  host: Host;
  volume: string;
  catalog: Catalog;
  blobs: DB;
  bookmarks: Bookmarks;
  ownership: Ownership;
  promises: Promises;
  peers: Peers;
  chunks: ChunkPool;
  repairThrottle: Throttle;
  counters: Counters;
}
