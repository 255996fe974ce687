// The one way in which rows reach this node's catalog, from clients and from repair alike: blobs first, then
// the row. In between, the blobs are in flight, and a GC job must not take them for orphans.
//
// This is also the acceptor of the protocol in docs/consistency.md. A row is accepted if no promise stands against
// it and the name has no row above its parent. A copy of another owner's row is stored in any case, but unless it
// passes that test it is marked `copied`, and is no vote. A name's lock is held from the test until the row is stored.

import { KeyedMutex } from '../../../common/async/keyed-mutex.js';
import { partitionOf } from '../../../common/layout.js';
import { isValue, type Row, type RowAddress, type StoredRow, versionMicros } from '../../catalog/rows/row.js';
import { encodeRow } from '../../catalog/rows/row-codec.js';
import { copyMissingBlobs, isLost } from '../blobs/blob-transfer.js';
import type { Placement } from '../cluster/placement.js';
import {
  isDiskFull,
  type ReplicaRow,
  RpcError,
  type RpcRequest,
  type RpcResponses,
} from '../cluster/rpc-schema.js';
import type { Backfill } from '../repair/backfill.js';
import type { ReplicaContext } from '../replica-context.js';
import type { Bid } from './promise-table.js';

/** Writes that must first copy their bytes from other owners. A slow disk leaves the rest to repair. */
const MAX_COPIES = 64;

type Write = RpcRequest<'write'>;

/** What this node knows of a name, as it bears on one row. */
interface Position {
  /** The version of the newest row, or empty. */
  newest: string;
  /** The row itself, if it is here already. */
  stored: StoredRow | undefined;
}

export class LocalWrites {
  readonly #context: ReplicaContext;
  readonly #backfill: Backfill;
  /** By name alone, which is quicker. That a link and an object may share a lock does no harm. */
  readonly #names = new KeyedMutex();
  readonly #inFlight = new Set<{ rows: readonly Row[] }>();
  /** Rows that have passed the checks of layout and seal. */
  readonly #admitted = new Set<Promise<unknown>>();
  #copies = 0;

  constructor(context: ReplicaContext, backfill: Backfill) {
    this.#context = context;
    this.#backfill = backfill;
  }

  blobsInFlight(): string[] {
    return [...this.#inFlight].flatMap(({ rows }) => rows.flatMap((row) => row.blobs.map(({ key }) => key)));
  }

  /** Keeps the rows' blobs from any GC job that starts before the task ends. */
  async protectFromGc<T>(rows: readonly Row[], task: () => Promise<T>): Promise<T> {
    const entry = { rows };
    this.#inFlight.add(entry);
    try {
      return await task();
    } finally {
      this.#inFlight.delete(entry);
    }
  }

  /** Returns once every write admitted so far has landed or failed. */
  async drain(): Promise<void> {
    await Promise.allSettled(this.#admitted);
  }

  /** After this the node's rows up to that version change only by repair, so they can be compared. */
  async seal(throughMicros: number): Promise<void> {
    await this.#context.ownership.update((partitions) => {
      if (partitions.sealMicros >= throughMicros) return false;
      partitions.sealMicros = throughMicros;
      return true;
    });
    this.#context.promises.forgetSealed();
    await this.drain();
  }

  /** Promises the ballot if it is above all else of the name. Returns the newest row either way. */
  async prepare(
    address: RowAddress,
    bid: Bid,
    tenure: number,
  ): Promise<{ promised: boolean; row?: StoredRow }> {
    const { catalog, promises } = this.#context;
    this.#expectPromisesKnown(address);
    if (promises.full) await this.seal(promises.highestMicros);
    return this.#names.run(address.name, async () => {
      const row = await catalog.newest(address, tenure);
      const newest = row?.version ?? '';
      const promised =
        bid.ballot > newest && promises.allows(address, bid.ballot) && !promises.isReserved(address, bid);
      if (promised) await promises.promise(address, bid, newest);
      return { promised, row };
    });
  }

  write(write: Write): Promise<RpcResponses['write']> {
    const { row, payload } = write;
    const { placement } = this.#context.ownership;
    const store = (hasBlobs: boolean): Promise<RpcResponses['write']> =>
      this.#names.run(row.name, () => this.#store(placement, write, hasBlobs));
    return this.protectFromGc([row], async () => {
      if (row.blobs.length === 0 || payload?.length) return store(true);
      // Fetching blobs may take long, so it is done without the lock, and only for a row that stands a chance.
      this.#admit(write, await this.#positionOf(row));
      const blobs = await this.#fetchBlobs(placement, write);
      return blobs === 'deferred' ? this.#backfill.defer([row], () => store(false)) : store(blobs === 'here');
    });
  }

  /** For repair, whose rows are all under the seal. The caller has stored their blobs, and protects them from GC. */
  putCopies(placement: Placement, rows: readonly ReplicaRow[]): Promise<void> {
    return this.#names.runAll(
      rows.map(({ name }) => name),
      () => this.#put(placement, rows, placement.ordersWrites),
    );
  }

  async has(row: Row): Promise<boolean> {
    const stored = await this.#context.catalog.get(row);
    return stored !== undefined && this.#context.ownership.owns(stored);
  }

  /** Whether the row's blobs are all here. Those that are leave the trash, and no running job drops them. */
  async retainBlobs(row: Row): Promise<boolean> {
    const kept = row.blobs.map(({ key }) => this.#context.blobs.retain(Buffer.from(key, 'hex')));
    return (await Promise.all(kept)).every(Boolean);
  }

  /** The caller holds the name's lock. */
  async #store(placement: Placement, write: Write, hasBlobs: boolean): Promise<RpcResponses['write']> {
    const { ownership, blobs } = this.#context;
    const { row, payload } = write;
    const position = await this.#positionOf(row);
    let accepted = this.#admit(write, position);
    if (payload?.length) {
      const [blob, ...others] = row.blobs;
      if (payload.length !== blob?.sizeBytes || others.length > 0) {
        throw new RpcError('failed', 'bad payload');
      }
      await blobs.put(Buffer.from(blob.key, 'hex'), payload, {
        expiresAtMs: row.expiresAtMs,
        note: encodeRow(row),
      });
      // The seal may have risen meanwhile.
      accepted = this.#admit(write, position);
    }
    if (!position.stored) await this.#put(placement, [row], !accepted && ownership.placement.ordersWrites);
    const partition = partitionOf(row.name);
    const inSync = ownership.isInSync(partition);
    const newest = inSync && row.version >= position.newest;
    return { vouches: inSync && placement.isReader(partition), accepted, newest, hasBlobs };
  }

  async #positionOf(row: Row): Promise<Position> {
    const { catalog, ownership, promises } = this.#context;
    const tenure = ownership.tenureOf(partitionOf(row.name));
    const newest = promises.newestOf(row) ?? (await catalog.newest(row, tenure))?.version ?? '';
    const stored = row.version <= newest ? await catalog.get(row) : undefined;
    return { newest, stored: stored?.tenure === tenure ? stored : undefined };
  }

  /** Throws unless the row may be stored. Returns whether it counts as accepted. */
  #admit({ row, vouched }: Write, { newest, stored }: Position): boolean {
    const { ownership, promises } = this.#context;
    if (stored) return ownership.hasAccepted(stored);
    if (!vouched) this.#expectPromisesKnown(row);
    const followsNewest = !ownership.placement.ordersWrites || newest <= (row.parent ?? row.version);
    if (followsNewest && promises.allows(row, row.version) && this.#knowsPromises(row)) return true;
    if (vouched && versionMicros(row.version) > ownership.watermarkOf(partitionOf(row.name))) return false;
    throw new RpcError('sealed', 'a higher version or a seal came first');
  }

  /** A current owner that has lost its volume may have promised anything, until it has asked the others. */
  #knowsPromises({ name }: RowAddress): boolean {
    const { ownership, promises } = this.#context;
    const { placement } = ownership;
    if (promises.recovered || !placement.ordersWrites) return true;
    const partition = partitionOf(name);
    return ownership.isInSync(partition) || !placement.isReader(partition);
  }

  #expectPromisesKnown(address: RowAddress): void {
    if (!this.#knowsPromises(address)) throw new RpcError('failed', 'it is still resyncing');
  }

  async #put(placement: Placement, rows: readonly ReplicaRow[], copied: boolean): Promise<void> {
    const { ownership, catalog, promises } = this.#context;
    ownership.expectLayout(placement.number);
    const put = catalog.put(
      rows.map((row) => {
        const stored: StoredRow = Object.assign({}, row, {
          tenure: ownership.tenureOf(partitionOf(row.name)),
        });
        if (copied) stored.copied = true;
        return stored;
      }),
    );
    this.#admitted.add(put);
    try {
      await put;
      for (const row of rows) promises.noteRow(row, row.version);
    } finally {
      this.#admitted.delete(put);
    }
  }

  /**
   * A row that only settles what a name holds is taken even without its bytes, as repair would take it. Otherwise a
   * name whose bytes are lost could not be deleted.
   */
  async #fetchBlobs(
    placement: Placement,
    { row, vouched, holders }: Write,
  ): Promise<'here' | 'lost' | 'deferred'> {
    if (await this.retainBlobs(row)) return 'here';
    const settles = placement.ordersWrites && (vouched || row.original !== undefined);
    if (settles && !isValue(row, this.#context.host.clock.nowMs())) return 'lost';
    if (this.#copies >= MAX_COPIES) throw new RpcError('failed', 'it is too far behind with copying');
    this.#copies++;
    try {
      await copyMissingBlobs(this.#context, placement, row, { holders });
      return 'here';
    } catch (error) {
      if (settles && isLost(error)) return 'lost';
      if (settles && isDiskFull(error) && placement.isReader(partitionOf(row.name))) return 'deferred';
      throw error;
    } finally {
      this.#copies--;
    }
  }
}
