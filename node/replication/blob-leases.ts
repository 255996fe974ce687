// A download outlasts the row that it began with if the name is overwritten and collected meanwhile. So it takes a
// lease on the blob: the owner keeps it open, and an open blob's file is not unlinked.

import { partitionOf } from '../../common/layout.js';
import type { Row } from '../catalog/row.js';
import type { Reader } from '../hashstore/reader.js';
import { Refusal } from './calls.js';
import type { Parts } from './parts.js';

/** A lease that is not renewed ends after this long, so a coordinator that dies holds nothing for good. */
const LEASE_MS = 30_000;
const RENEW_MS = 5000;
/** A quick download leases only from the owner that it reads. After this long it leases from all of them. */
const FIRST_RENEWAL_MS = 500;
const MAX_LEASES = 65_536;

/** The owner's end. */
export class BlobLeases {
  readonly #parts: Parts;
  readonly #leases = new Map<string, { reader: Promise<Reader | undefined>; stopTimer: () => void }>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Takes or renews a lease. The reader stays open until it ends. Undefined if the blob is not here. */
  async hold(lease: string, key: string, revive: boolean): Promise<Reader | undefined> {
    const { blobs, host } = this.#parts;
    const held = this.#leases.get(lease);
    if (!held && this.#leases.size >= MAX_LEASES) throw new Refusal('failed', 'it has too many downloads');
    held?.stopTimer();
    const reader = held?.reader ?? blobs.read(Buffer.from(key, 'hex'), { revive });
    this.#leases.set(lease, { reader, stopTimer: host.clock.after(LEASE_MS, () => this.release(lease)) });
    let opened: Reader | undefined;
    try {
      return (opened = await reader);
    } finally {
      if (!opened) this.release(lease);
    }
  }

  release(lease: string): void {
    const held = this.#leases.get(lease);
    this.#leases.delete(lease);
    held?.stopTimer();
    held?.reader.then((reader) => reader?.release()).catch(() => undefined);
  }

  close(): void {
    for (const lease of [...this.#leases.keys()]) this.release(lease);
  }
}

/** The coordinator's end. It renews the lease until it is ended, however slowly the client reads. */
export class DownloadLease {
  readonly id: string;
  /** The nodes that may hold it. */
  readonly holders = new Set<number>();
  readonly #parts: Parts;
  #stopTimer: () => void;

  constructor(parts: Parts, row: Row, key: string) {
    const { host, ownership, peers } = parts;
    this.#parts = parts;
    this.id = host.randomBytes(16).toString('hex');
    const renew = (): void => {
      const { placement } = ownership;
      for (const node of placement.writers(partitionOf(row.name))) this.holders.add(node);
      for (const node of this.holders) peers.hint(placement, node, 'holdBlob', { lease: this.id, key });
      this.#stopTimer = host.clock.after(RENEW_MS, renew);
    };
    this.#stopTimer = host.clock.after(FIRST_RENEWAL_MS, renew);
  }

  end(): void {
    const { ownership, peers } = this.#parts;
    this.#stopTimer();
    for (const node of this.holders) peers.hint(ownership.placement, node, 'releaseBlob', { lease: this.id });
  }
}
