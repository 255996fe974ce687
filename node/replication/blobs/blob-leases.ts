// A download outlasts the row that it began with if the name is overwritten and collected meanwhile. So it takes a
// lease on the blob: the owner keeps it open, and an open blob's file is not unlinked.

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
const MAX_LEASES = 65_536;

/** The owner's end. */
export class BlobLeases {
  readonly #context: ReplicaContext;
  readonly #leases = new Map<string, { reader: Promise<BlobReader | undefined>; stopTimer: () => void }>();

  constructor(context: ReplicaContext) {
    this.#context = context;
  }

  /** Takes or renews a lease. The reader stays open until it ends. Undefined if the blob is not here. */
  async hold(lease: string, key: string, revive: boolean): Promise<BlobReader | undefined> {
    const { blobs, host } = this.#context;
    const held = this.#leases.get(lease);
    if (!held && this.#leases.size >= MAX_LEASES) throw new RpcError('failed', 'it has too many downloads');
    held?.stopTimer();
    const reader = held?.reader ?? blobs.read(Buffer.from(key, 'hex'), { revive });
    this.#leases.set(lease, { reader, stopTimer: host.clock.after(LEASE_MS, () => this.release(lease)) });
    let opened: BlobReader | undefined;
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
  readonly #context: ReplicaContext;
  #stopTimer: () => void;

  constructor(context: ReplicaContext, row: Row, key: string) {
    const { host, ownership, peers } = context;
    this.#context = context;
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
    const { ownership, peers } = this.#context;
    this.#stopTimer();
    for (const node of this.holders) peers.hint(ownership.placement, node, 'releaseBlob', { lease: this.id });
  }
}
