// A download outlasts the row that it began with if the name is overwritten and collected meanwhile. So it takes a
// lease on its blobs: the owner keeps them open, and an open blob's file is not unlinked.

import { partitionOf } from '../../../common/layout.js';
import type { Row } from '../../catalog/rows/row.js';
import type { BlobReader } from '../../hashstore/blob-reader.js';
import { RpcError } from '../cluster/rpc-schema.js';
import type { ReplicaContext } from '../replica-context.js';

/** A lease that is not renewed ends after this long, so a coordinator that dies holds nothing for good. */
const LEASE_MS = 30_000;
const RENEW_MS = 5000;
/** A quick download leases only from the owner that it reads. After this long it leases from all of them. */
const FIRST_RENEWAL_MS = 500;
const MAX_OPEN_BLOBS = 262_144;

interface Lease {
  readers: Map<string, Promise<BlobReader | undefined>>;
  stopTimer?: () => void;
}

/** The owner's end. */
export class BlobLeases {
  readonly #context: ReplicaContext;
  readonly #leases = new Map<string, Lease>();
  #openBlobs = 0;

  constructor(context: ReplicaContext) {
    this.#context = context;
  }

  /** Takes or renews a lease, and adds the blob to it. The reader stays open until it ends. Undefined if it is not here. */
  hold(id: string, key: string, revive: boolean): Promise<BlobReader | undefined> {
    return this.#open(this.#renew(id), key, revive);
  }

  async holdAll(id: string, keys: string[]): Promise<void> {
    const lease = this.#renew(id);
    for (const key of keys) {
      if (this.#leases.get(id) !== lease) return;
      if (!lease.readers.has(key)) await this.#open(lease, key, false).catch(() => undefined);
    }
  }

  release(id: string): void {
    const lease = this.#leases.get(id);
    if (!lease) return;
    this.#leases.delete(id);
    lease.stopTimer?.();
    this.#openBlobs -= lease.readers.size;
    for (const reader of lease.readers.values()) {
      reader.then((opened) => opened?.release()).catch(() => undefined);
    }
    lease.readers.clear();
  }

  close(): void {
    for (const id of [...this.#leases.keys()]) this.release(id);
  }

  #renew(id: string): Lease {
    const lease: Lease = this.#leases.get(id) ?? { readers: new Map() };
    this.#leases.set(id, lease);
    lease.stopTimer?.();
    lease.stopTimer = this.#context.host.clock.after(LEASE_MS, () => this.release(id));
    return lease;
  }

  async #open({ readers }: Lease, key: string, revive: boolean): Promise<BlobReader | undefined> {
    let reader = readers.get(key);
    if (!reader) {
      if (this.#openBlobs >= MAX_OPEN_BLOBS) throw new RpcError('failed', 'it has too many downloads');
      this.#openBlobs++;
      readers.set(key, (reader = this.#context.blobs.read(Buffer.from(key, 'hex'), { revive })));
    }
    let opened: BlobReader | undefined;
    try {
      return (opened = await reader);
    } finally {
      if (!opened && readers.get(key) === reader && readers.delete(key)) this.#openBlobs--;
    }
  }
}

/** The coordinator's end. It renews the lease until it is ended, however slowly the client reads. */
export class DownloadLease {
  readonly id: string;
  /** The nodes that may hold it. */
  readonly holders = new Set<number>();
  readonly #context: ReplicaContext;
  #stopTimer: () => void;

  constructor(context: ReplicaContext, row: Row, [key = '', ...others]: string[]) {
    const { host, ownership, peers } = context;
    this.#context = context;
    this.id = host.randomBytes(16).toString('hex');
    const renew = (): void => {
      const { placement } = ownership;
      for (const node of placement.writers(partitionOf(row.name))) this.holders.add(node);
      for (const node of this.holders) {
        peers.hint(placement, node, 'holdBlob', { lease: this.id, key, others });
      }
      this.#stopTimer = host.clock.after(RENEW_MS, renew);
    };
    // Reading leases only the blob that is read, so any others are leased at once.
    this.#stopTimer = host.clock.after(others.length > 0 ? 0 : FIRST_RENEWAL_MS, renew);
  }

  end(): void {
    const { ownership, peers } = this.#context;
    this.#stopTimer();
    for (const node of this.holders) peers.hint(ownership.placement, node, 'releaseBlob', { lease: this.id });
  }
}
