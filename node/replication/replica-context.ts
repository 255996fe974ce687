import type { Throttle } from '../../common/async/throttle.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Host } from '../disk/host.js';
import type { HashstoreEngine } from '../hashstore/engine.js';
import type { ChunkPool } from './blobs/chunk-pool.js';
import type { Ownership } from './cluster/ownership.js';
import type { RpcEndpoint } from './cluster/rpc-endpoint.js';
import type { PromiseTable } from './owner/promise-table.js';
import type { Bookmarks } from './repair/bookmarks.js';

/** They only grow. */
export interface ReplicationCounters {
  quorumFailures: number;
  repairedRows: number;
  repairedBytes: number;
  scrubbedBytes: number;
  healedBlobs: number;
  /** Writes that were outbid, and began again. */
  writeConflicts: number;
  repeatedRows: number;
  /** Reads that reached only half of an even number of owners, and so are not linearizable. */
  degradedReads: number;
}

/** What every part of replication works with. */
export interface ReplicaContext {
  host: Host;
  volume: string;
  catalog: Catalog;
  blobs: HashstoreEngine;
  bookmarks: Bookmarks;
  ownership: Ownership;
  promises: PromiseTable;
  peers: RpcEndpoint;
  chunks: ChunkPool;
  repairThrottle: Throttle;
  counters: ReplicationCounters;
  /** A longer body fills several blobs. */
  maxBlobBytes: number;
  /** For each part of an upload but the last. Unset: S3's minimum. */
  minPartBytes?: number;
  /** That of the writer's retention. Undefined until its first directive. */
  trashDays?: number;
  /** Every state that an object has had since then is still there. Undefined until GC has run. */
  keptSinceMs: () => number | undefined;
}
