// Getting a blob's bytes from whichever node has a good copy, for a client or for this node's own hashstore.

import { createHash } from 'node:crypto';
import type { Throttle } from '../../../common/async/throttle.js';
import { partitionOf } from '../../../common/layout.js';
import type { BlobReference, Row } from '../../catalog/rows/row.js';
import { noteOf } from '../../catalog/rows/row-codec.js';
import type { Placement } from '../cluster/placement.js';
import { isRpcError } from '../cluster/rpc-schema.js';
import { quorumError, scatterGather } from '../cluster/scatter-gather.js';
import { RequestError } from '../errors.js';
import { CHUNK_BYTES } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';
import type { DownloadLease } from './blob-leases.js';

/** Some owners did not answer, and the others have no good copy. */
export class BlobUnavailableError extends RequestError {
  readonly lacking: ReadonlySet<number>;
  readonly absent: readonly number[];

  constructor(message: string, lacking: ReadonlySet<number>, absent: readonly number[]) {
    super('unavailable', message);
    this.lacking = lacking;
    this.absent = absent;
  }
}

interface Transfer {
  start: number;
  end: number;
  /** Only a client's read takes a blob out of the trash. */
  revive: boolean;
  lease?: DownloadLease;
  sources(placement: Placement): readonly number[];
}

/** Each chunk comes from the first source that can give it, and is asked for while the last is consumed. */
export async function* readBlob(
  context: ReplicaContext,
  row: Row,
  blob: BlobReference,
  transfer: Transfer,
): AsyncGenerator<Buffer> {
  const bad = new Set<number>();
  const fetch = (offset: number): Promise<Buffer> => readChunk(context, row, blob, offset, transfer, bad);
  let ahead: Promise<Buffer> | undefined;
  for (let offset = transfer.start; offset < transfer.end;) {
    const chunk = await (ahead ?? fetch(offset));
    offset += chunk.length;
    ahead = offset < transfer.end ? fetch(offset) : undefined;
    ahead?.catch(() => undefined);
    yield chunk;
  }
}

async function readChunk(
  { host, ownership, peers }: ReplicaContext,
  row: Row,
  { key }: BlobReference,
  offset: number,
  transfer: Transfer,
  bad: Set<number>,
): Promise<Buffer> {
  const { placement } = ownership;
  const { revive, lease } = transfer;
  const length = Math.min(CHUNK_BYTES, transfer.end - offset);
  const { answers, failures } = await scatterGather(host.clock, {
    nodes: peers.inOrder(placement, transfer.sources(placement)).sort((a, b) => +bad.has(a) - +bad.has(b)),
    first: 1,
    ask(node) {
      lease?.holders.add(node);
      return peers.call(placement, node, 'readBlob', { key, offset, length, revive, lease: lease?.id });
    },
    enough: (answers) => answers.size > 0,
    onSlow: (node) => peers.suspect(node),
  });
  const lacking = [...failures].filter(([, error]) => isRpcError(error, 'missing', 'damaged'));
  for (const [node] of lacking) {
    const { space, name, rowVersion: version = row.version } = row;
    if (revive && !bad.has(node)) peers.hint(placement, node, 'mend', { space, name, version });
    bad.add(node);
  }
  const [answer] = answers.values();
  if (answer) return answer.payload;
  if (lacking.length < failures.size) {
    const { message } = quorumError(placement, 'No owner could give the bytes', failures);
    const absent = [...failures.keys()].filter((node) => !bad.has(node));
    throw new BlobUnavailableError(message, bad, absent);
  }
  throw new RequestError('damaged', 'No owner has a good copy of the bytes. Put them again, or delete them.');
}

interface CopyOptions {
  holders?: number[];
  throttle?: Throttle;
  signal?: AbortSignal;
}

/** Copies those of the row's blobs that are not here. One that is lost does not keep the others from being copied. */
export async function copyMissingBlobs(
  context: ReplicaContext,
  placement: Placement,
  row: Row,
  options: CopyOptions,
): Promise<void> {
  let loss: RequestError | undefined;
  for (const blob of row.blobs) {
    if (await context.blobs.retain(Buffer.from(blob.key, 'hex'))) continue;
    await copyBlob(context, placement, row, blob, options).catch((error: unknown) => {
      if (!isLost(error)) throw error;
      loss = error as RequestError;
    });
  }
  if (loss) throw loss;
}

/** Throws a RequestError of kind `damaged` only if every other owner answered that it has no good copy. */
export async function copyBlob(
  context: ReplicaContext,
  { self }: Placement,
  row: Row,
  blob: BlobReference,
  { holders = [], throttle, signal }: CopyOptions,
): Promise<void> {
  const sources = (placement: Placement): number[] =>
    [...new Set([...holders, ...placement.writers(partitionOf(row.name))])].filter((node) => node !== self);
  const hash = createHash('sha256');
  const [key, { expiresAtMs }, note] = [Buffer.from(blob.key, 'hex'), row, noteOf(row, blob.key)];
  // One that comes in a single chunk shares a sync with others.
  const writer = blob.sizeBytes > CHUNK_BYTES ? await context.blobs.create(key, { expiresAtMs }) : undefined;
  let last: Buffer = Buffer.alloc(0);
  try {
    for await (const chunk of readBlob(context, row, blob, {
      start: 0,
      end: blob.sizeBytes,
      revive: false,
      sources,
    })) {
      await throttle?.spend(chunk.length, signal);
      hash.update(chunk);
      last = chunk;
      await writer?.write(chunk);
    }
    if (row.blobs.length === 1 && row.sha256 !== '' && hash.digest('hex') !== row.sha256) {
      throw new RequestError('damaged', 'The copy on the other owners does not match its SHA-256.');
    }
    await (writer ? writer.commit(note) : context.blobs.put(key, last, { expiresAtMs, note }));
  } catch (error) {
    await writer?.cancel();
    throw error;
  }
  context.counters.repairedBytes += blob.sizeBytes;
}

export function isLost(error: unknown): boolean {
  return error instanceof RequestError && error.kind === 'damaged';
}
