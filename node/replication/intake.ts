// The one way in which rows reach this node's catalog, from clients and from repair alike: blobs first, then
// the row. In between, the blobs are in flight, and a GC job must not take them for orphans.

import { partitionOf } from '../../common/layout.js';
import { encodeRow } from '../catalog/row-codec.js';
import { type Row, versionMicros } from '../catalog/row.js';
import type { Backfill } from './backfill.js';
import { copyBlob } from './blob-transfer.js';
import { type Arguments, type HeldRow, Refusal } from './calls.js';
import type { Parts } from './parts.js';
import type { Placement } from './placement.js';

/** Writes that must first copy their bytes from other owners. A slow disk leaves the rest to repair. */
const MAX_COPIES = 64;

export class Intake {
  readonly #parts: Parts;
  readonly #backfill: Backfill;
  #copies = 0;
  readonly #inFlight = new Set<{ rows: readonly Row[] }>();
  /** Rows that have passed the checks of layout and seal. */
  readonly #admitted = new Set<Promise<unknown>>();

  constructor(parts: Parts, backfill: Backfill) {
    this.#backfill = backfill;
    this.#parts = parts;
  }

  blobsInFlight(): string[] {
    return [...this.#inFlight].flatMap(({ rows }) => rows.flatMap((row) => row.blobs.map(({ key }) => key)));
  }

  /** Keeps the rows' blobs from any GC job that starts before the task ends. */
  async sparing<T>(rows: readonly Row[], task: () => Promise<T>): Promise<T> {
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
    await this.#parts.ownership.update((partitions) => {
      if (partitions.sealMicros >= throughMicros) return false;
      partitions.sealMicros = throughMicros;
      return true;
    });
    await this.drain();
  }

  async write({ row, vouched, holders, payload }: Arguments<'write'>): Promise<{ vouches: boolean }> {
    const { ownership } = this.#parts;
    const { placement } = ownership;
    const partition = partitionOf(row.name);
    const micros = versionMicros(row.version);
    const isOpen = (): boolean =>
      micros > (vouched ? ownership.watermarkOf(partition) : ownership.partitions.sealMicros);
    const isNew = !vouched && isOpen();
    if (isNew || !(await this.has(row))) {
      await this.sparing([row], async () => {
        if (isOpen()) await this.#storeBlobs(placement, row, holders, payload);
        // The blobs may have taken long, so it is only now that the write is admitted.
        if (!isOpen()) throw new Refusal('sealed', 'it has sealed that version');
        await this.put(placement, [row]);
      });
    } else if (await this.#backfill.lacks(row)) {
      await this.sparing([row], () => this.#storeBlobs(placement, row, holders, payload));
    }
    return { vouches: ownership.isInSync(partition) && placement.isReader(partition) };
  }

  async has(row: Row): Promise<boolean> {
    const stored = await this.#parts.catalog.get(row);
    return stored !== undefined && this.#parts.ownership.owns(stored);
  }

  /** Whether the row's blobs are all here. Those that are leave the trash, and no running job drops them. */
  async retainBlobs(row: Row): Promise<boolean> {
    const kept = row.blobs.map(({ key }) => this.#parts.blobs.retain(Buffer.from(key, 'hex')));
    return (await Promise.all(kept)).every(Boolean);
  }

  /** The caller has stored the rows' blobs, and spares them until this returns. */
  async put(placement: Placement, rows: readonly HeldRow[]): Promise<void> {
    const { ownership, catalog } = this.#parts;
    ownership.expectLayout(placement.number);
    const put = catalog.put(
      rows.map((row) => Object.assign({}, row, { tenure: ownership.tenureOf(partitionOf(row.name)) })),
    );
    this.#admitted.add(put);
    try {
      await put;
    } finally {
      this.#admitted.delete(put);
    }
  }

  async #storeBlobs(placement: Placement, row: Row, holders: number[], payload?: Buffer): Promise<void> {
    const [blob] = row.blobs;
    if (blob && row.blobs.length === 1 && payload?.length === blob.sizeBytes) {
      const options = { expiresAtMs: row.expiresAtMs, note: encodeRow(row) };
      return this.#parts.blobs.put(Buffer.from(blob.key, 'hex'), payload, options);
    }
    if (await this.retainBlobs(row)) return;
    if (this.#copies >= MAX_COPIES) throw new Refusal('failed', 'it is too far behind with copying');
    this.#copies++;
    try {
      for (const blob of row.blobs) await copyBlob(this.#parts, placement, row, blob, { holders });
    } finally {
      this.#copies--;
    }
  }
}
