// This node as an owner: its answer to each call of rpc-schema.ts.

import { partitionOf } from '../../../common/layout.js';
import type { StoredRow } from '../../catalog/rows/row.js';
import { previewPage } from '../../gc/policy-preview.js';
import type { BlobLeases } from '../blobs/blob-leases.js';
import { countUsage } from '../buckets/quotas.js';
import type { RowCache } from '../buckets/row-cache.js';
import { type PartitionMarks, PartitionVersions, unpackSet } from '../cluster/partition-set.js';
import {
  RowPageBuilder,
  RpcError,
  type RpcHandlers,
  type RpcResponses,
  withoutTenure,
} from '../cluster/rpc-schema.js';
import { PAGE_ROWS } from '../limits.js';
import { fenceHandler } from '../past/fence.js';
import type { Backfill } from '../repair/backfill.js';
import type { BlobHealer } from '../repair/blob-healer.js';
import { Digests, partitionOfBucket, visitRange } from '../repair/digests.js';
import type { RepairScheduler } from '../repair/repair-scheduler.js';
import type { ReplicaContext } from '../replica-context.js';
import type { IncomingBlobs } from './incoming-blobs.js';
import { listNewestRows } from './local-listing.js';
import type { LocalWrites } from './local-writes.js';

interface Services {
  localWrites: LocalWrites;
  incoming: IncomingBlobs;
  leases: BlobLeases;
  backfill: Backfill;
  healer: BlobHealer;
  repair: RepairScheduler;
  rowCache: RowCache;
}

export function ownerHandlers(
  context: ReplicaContext,
  { localWrites, incoming, leases, backfill, healer, repair, rowCache }: Services,
): RpcHandlers {
  const { catalog, blobs, ownership, promises } = context;

  /** An owner that may lack acknowledged rows must not help to make up a quorum. */
  async function readIfInSync<T extends object>(
    name: string,
    read: (tenure: number) => Promise<T>,
  ): Promise<T & Required<PartitionMarks> & { starting: boolean }> {
    const partition = partitionOf(name);
    const tenure = ownership.tenureOf(partition);
    if (ownership.isInSync(partition)) {
      // The rows are at least as new as these marks say, and nothing was dropped above the confirmed one.
      const [{ watermarkMicros }, { starting }] = [ownership.marksOf(partition), repair];
      const result = await read(tenure);
      if (ownership.isInSync(partition) && ownership.tenureOf(partition) === tenure) {
        return Object.assign(result, ownership.marksOf(partition), { watermarkMicros, starting });
      }
    }
    throw new RpcError('failed', 'it is still resyncing');
  }

  async function describe(row: StoredRow | undefined): Promise<Omit<RpcResponses['find'], 'sealMicros'>> {
    return {
      row: row && withoutTenure(row),
      accepted: row && ownership.hasAccepted(row),
      restore: ownership.latestRestore,
      damaged:
        row !== undefined && (healer.knowsOf(row) || (backfill.pending && (await backfill.lacks(row)))),
    };
  }

  return {
    find: ({ space, name, version }) =>
      readIfInSync(name, async (tenure) => {
        const row = await (version
          ? catalog.get({ space, name, version })
          : catalog.newest({ space, name }, tenure));
        return describe(row?.tenure === tenure ? row : undefined);
      }),

    async prepare({ ballot, priorityMs = 0, space, name }) {
      const partition = partitionOf(name);
      const votes = ownership.isInSync(partition) && ownership.placement.isReader(partition);
      const prepare = async (tenure: number): Promise<Omit<RpcResponses['prepare'], 'sealMicros'>> => {
        const { promised, row } = await localWrites.prepare({ space, name }, { ballot, priorityMs }, tenure);
        return Object.assign(await describe(row), { promised, votes, highestMicros: promises.highestMicros });
      };
      if (votes) return readIfInSync(name, prepare);
      return Object.assign(await prepare(ownership.tenureOf(partition)), {
        sealMicros: ownership.partitions.sealMicros,
      });
    },

    history: ({ space, name, below, limit }) =>
      readIfInSync(name, async (tenure) => {
        const page = new RowPageBuilder(limit);
        for await (const row of catalog.history({ space, name }, below)) {
          if (row.tenure === tenure) page.add(row);
          if (page.full) break;
        }
        return { rows: page.rows, more: page.full, restore: ownership.latestRestore };
      }),

    async heads(args) {
      const [{ watermarks }, { starting }] = [ownership.packedMarks(), repair];
      return Object.assign(await listNewestRows(context, args), ownership.packedMarks(), {
        watermarks,
        starting,
      });
    },

    preview({ policy, longerTrashDays, nowMs, partitions, after }) {
      const counted = unpackSet(partitions);
      return previewPage({
        catalog,
        policy,
        longerTrashDays,
        nowMs,
        latestRestore: ownership.latestRestore,
        counts: (row) => counted.has(partitionOf(row.name)) && ownership.owns(row),
        after,
      });
    },

    usage: (args) => countUsage(context, args),

    forget(address) {
      rowCache.forget(address);
      return Promise.resolve({});
    },

    async readBlob({ key, offset, length, revive, lease }) {
      const reader = await (lease
        ? leases.hold(lease, key, revive)
        : blobs.read(Buffer.from(key, 'hex'), { revive }));
      if (!reader) throw new RpcError('missing', 'it does not have the blob');
      try {
        if (offset + length > reader.sizeBytes) {
          throw new RpcError('damaged', 'its copy of the blob is short');
        }
        return { payload: await reader.read(offset, length, context.chunks.take) };
      } finally {
        if (!lease) reader.release();
      }
    },

    holdBlob: ({ lease, key, others = [] }) => leases.holdAll(lease, [key, ...others]).then(() => ({})),

    releaseBlob({ lease }) {
      leases.release(lease);
      return Promise.resolve({});
    },

    append: (args) => incoming.append(args).then(() => ({})),
    cancel: ({ key }) => incoming.end(key).then(() => ({})),
    write: (args) => localWrites.write(args),

    mend(id) {
      healer.suspect(id);
      return Promise.resolve({});
    },

    fence: fenceHandler(context),

    async standing() {
      // What was admitted under an older layout must be seen by whoever takes over from this node.
      await localWrites.drain();
      return {
        highestMicros: Math.max(catalog.highestMicros, promises.highestMicros),
        ...ownership.packedMarks(),
      };
    },

    async digests({ above, throughMicros, fine }) {
      await localWrites.seal(throughMicros);
      const digests = await Digests.compute(
        context,
        { above: PartitionVersions.unpack(above), throughMicros },
        fine,
      );
      return { payload: digests.bytes };
    },

    async rows({ above, throughMicros, buckets, after }) {
      const [wanted, narrowed] = [new Set(buckets), new Set(buckets.map(partitionOfBucket))];
      const page = new RowPageBuilder(PAGE_ROWS);
      await visitRange(
        context,
        { above: PartitionVersions.unpack(above), throughMicros },
        (row, bucket) => {
          if (wanted.has(bucket) || !narrowed.has(partitionOfBucket(bucket))) page.add(row);
          return !page.full;
        },
        { after },
      );
      return { rows: page.rows, more: page.full, restore: ownership.latestRestore };
    },

    nudge() {
      repair.wake();
      return Promise.resolve({});
    },

    ping: () => Promise.resolve({}),
    time: () => Promise.resolve({ nowMs: context.host.clock.nowMs() }),
  };
}
