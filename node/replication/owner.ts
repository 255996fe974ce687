// This node as an owner: its answer to each call of calls.ts.

import { partitionOf } from '../../common/layout.js';
import { parsePolicy } from '../../common/policy/parse.js';
import type { StoredRow } from '../catalog/row.js';
import { previewPage } from '../gc/preview.js';
import type { Backfill } from './backfill.js';
import type { BlobLeases } from './blob-leases.js';
import { type Answers, type Handlers, Page, Refusal, withoutTenure } from './calls.js';
import { Digests, partitionOfBucket, visitSpan } from './digests.js';
import { readHeads } from './heads.js';
import type { IncomingBlobs } from './incoming-blobs.js';
import type { Intake } from './intake.js';
import { PAGE_ROWS } from './limits.js';
import type { Mender } from './mender.js';
import { Marks, unpackSet } from './partition-set.js';
import type { Parts } from './parts.js';
import type { Repair } from './repair.js';
import type { PartitionMarks } from './sync-state.js';

interface Services {
  intake: Intake;
  incoming: IncomingBlobs;
  leases: BlobLeases;
  backfill: Backfill;
  mender: Mender;
  repair: Repair;
}

export function ownerHandlers(
  parts: Parts,
  { intake, incoming, leases, backfill, mender, repair }: Services,
): Handlers {
  const { catalog, blobs, ownership, promises } = parts;

  /** An owner that may lack acknowledged rows must not help to make up a quorum. */
  async function voting<T extends object>(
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
    throw new Refusal('failed', 'it is still resyncing');
  }

  async function describe(row: StoredRow | undefined): Promise<Omit<Answers['find'], 'sealMicros'>> {
    return {
      row: row && withoutTenure(row),
      accepted: row && ownership.hasAccepted(row),
      restore: ownership.latestRestore,
      damaged:
        row !== undefined && (mender.knowsOf(row) || (backfill.pending && (await backfill.lacks(row)))),
    };
  }

  return {
    find: ({ space, name, version }) =>
      voting(name, async (tenure) => {
        const row = await (version
          ? catalog.get({ space, name, version })
          : catalog.newest({ space, name }, tenure));
        return describe(row?.tenure === tenure ? row : undefined);
      }),

    async prepare({ ballot, ...address }) {
      const partition = partitionOf(address.name);
      const votes = ownership.isInSync(partition) && ownership.placement.isReader(partition);
      const prepare = async (tenure: number): Promise<Omit<Answers['prepare'], 'sealMicros'>> => {
        const { promised, row } = await intake.prepare(address, ballot, tenure);
        return Object.assign(await describe(row), { promised, votes, highestMicros: promises.highestMicros });
      };
      if (votes) return voting(address.name, prepare);
      return Object.assign(await prepare(ownership.tenureOf(partition)), {
        sealMicros: ownership.partitions.sealMicros,
      });
    },

    history: ({ space, name, below, limit }) =>
      voting(name, async (tenure) => {
        const page = new Page(limit);
        for await (const row of catalog.history({ space, name }, below)) {
          if (row.tenure === tenure) page.add(row);
          if (page.full) break;
        }
        return { rows: page.rows, more: page.full, restore: ownership.latestRestore };
      }),

    async heads(args) {
      const [{ watermarks }, { starting }] = [ownership.packedMarks(), repair];
      return Object.assign(await readHeads(parts, args), ownership.packedMarks(), { watermarks, starting });
    },

    preview({ policy, nowMs, partitions, after }) {
      const counted = unpackSet(partitions);
      return previewPage({
        catalog,
        policy: parsePolicy(policy),
        nowMs,
        latestRestore: ownership.latestRestore,
        counts: (row) => counted.has(partitionOf(row.name)) && ownership.owns(row),
        after,
      });
    },

    async readBlob({ key, offset, length, revive, lease }) {
      const reader = await (lease
        ? leases.hold(lease, key, revive)
        : blobs.read(Buffer.from(key, 'hex'), { revive }));
      if (!reader) throw new Refusal('missing', 'it does not have the blob');
      try {
        if (offset + length > reader.sizeBytes) throw new Refusal('damaged', 'its copy of the blob is short');
        return { payload: await reader.read(offset, length, parts.chunks.take) };
      } finally {
        if (!lease) reader.release();
      }
    },

    holdBlob: ({ lease, key }) => leases.hold(lease, key, false).then(() => ({})),

    releaseBlob({ lease }) {
      leases.release(lease);
      return Promise.resolve({});
    },

    append: (args) => incoming.append(args).then(() => ({})),
    cancel: ({ key }) => incoming.end(key).then(() => ({})),
    write: (args) => intake.write(args),

    mend(id) {
      mender.suspect(id);
      return Promise.resolve({});
    },

    async standing() {
      // What was admitted under an older layout must be seen by whoever takes over from this node.
      await intake.drain();
      return {
        highestMicros: Math.max(catalog.highestMicros, promises.highestMicros),
        ...ownership.packedMarks(),
      };
    },

    async digests({ above, throughMicros, fine }) {
      await intake.seal(throughMicros);
      const digests = await Digests.compute(parts, { above: Marks.unpack(above), throughMicros }, fine);
      return { payload: digests.bytes };
    },

    async rows({ above, throughMicros, buckets, after }) {
      const [wanted, narrowed] = [new Set(buckets), new Set(buckets.map(partitionOfBucket))];
      const page = new Page(PAGE_ROWS);
      await visitSpan(
        parts,
        { above: Marks.unpack(above), throughMicros },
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
    time: () => Promise.resolve({ nowMs: parts.host.clock.nowMs() }),
  };
}
