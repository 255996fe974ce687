// The small files of a volume that are neither rows nor blobs, and how each is repaired. A damaged one is moved aside
// rather than removed, and whatever depends on it starts from the safe side.

import { dirname, join } from 'node:path';
import type { z } from 'zod';
import { featureLevelOf, ORDERED_WRITES_LEVEL } from '../../common/feature-level.js';
import { type DocumentFormat, readDocument, writeDocument } from '../disk/document.js';
import { type Corruption, DamageError } from '../disk/errors.js';
import type { Host } from '../disk/host.js';
import { type PartitionState, readPartitions } from '../disk/partition-state.js';
import { JOB_FORMAT } from '../gc/job-record.js';
import { ReceiptFolder } from '../receipts/receipt-folder.js';
import { readVerifierState, VERIFIER_STATE_FORMAT, writeVerifierState } from '../receipts/verifier-state.js';
import { FENCE_FORMAT } from '../replication/past/fence.js';
import { BACKFILL_FORMAT } from '../replication/repair/backfill.js';
import { DAMAGE_FORMAT } from '../replication/repair/blob-healer.js';
import { SCRUB_FORMAT } from '../replication/repair/scrubber.js';
import { readRestored } from '../replication/restore/restorer.js';
import { VERIFIER_DIRECTIVE_FORMAT } from '../verifier/verifier.js';
import { DirectiveFile, type SavedDirective } from '../writer/directive-file.js';
import { IDENTITY_FORMAT } from '../writer/volume.js';

/** What is missing or damaged is undefined. */
export interface StateFiles {
  corruptions: Corruption[];
  identity?: z.infer<typeof IDENTITY_FORMAT.schema>;
  directive?: SavedDirective;
  partitions?: PartitionState;
  backfill?: z.infer<typeof BACKFILL_FORMAT.schema>;
  /** The node's name, from any file that has it. */
  node?: string;
  /** Whether either directive has a feature level that orders writes. */
  ordersWrites: boolean;
}

export async function readStateFiles({ fs }: Host, volume: string): Promise<StateFiles> {
  const corruptions: Corruption[] = [];
  const attempt = async <T>(path: string, read: () => Promise<T>): Promise<T | undefined> => {
    try {
      return (await fs.size(join(volume, path))) === undefined ? undefined : await read();
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      corruptions.push({ path, problem: error.problem });
      return undefined;
    }
  };
  const document = <T>(path: string, format: DocumentFormat<T>): Promise<T | undefined> =>
    attempt(path, () => readDocument(fs, join(volume, path), format));

  const identity = await document('identity', IDENTITY_FORMAT);
  if (!identity && corruptions.length === 0) corruptions.push({ path: 'identity', problem: 'it is missing' });
  const directive = await attempt('directive', async () => (await DirectiveFile.open(fs, volume)).saved);
  const partitions = await attempt('partitions', () => readPartitions(fs, volume));
  const verifiers = await document('verifier/directive', VERIFIER_DIRECTIVE_FORMAT);
  await attempt('restored', () => readRestored(fs, volume));
  await document('gc', JOB_FORMAT);
  await document('scrub', SCRUB_FORMAT);
  await document('damage', DAMAGE_FORMAT);
  await document('fence', FENCE_FORMAT);
  const backfill = await document('backfill', BACKFILL_FORMAT);
  await document('verifier/tally', VERIFIER_STATE_FORMAT);
  const folder = new ReceiptFolder(fs, volume);
  for (const { number } of (await fs.list(volume)).includes('receipts') ? await folder.list() : []) {
    await attempt(new ReceiptFolder(fs, '').pathOf(number, 'receipt'), () => folder.read(number));
  }
  const node = identity?.node ?? directive?.node ?? verifiers?.node;
  const ordersWrites = [directive, verifiers].some((each) => featureLevelOf(each) >= ORDERED_WRITES_LEVEL);
  return { corruptions, identity, directive, partitions, backfill, node, ordersWrites };
}

/** Leaves `partitions` to the repair of the rows. */
export async function repairStateFiles(host: Host, volume: string, state: StateFiles): Promise<void> {
  const { fs } = host;
  for (const { path } of state.corruptions) {
    const at = join(volume, path);
    if (path === 'verifier/tally') {
      await writeVerifierState(host, volume, await readVerifierState(host, volume));
    }
    // Any row may then lack its blobs, and the writer looks at them all.
    else if (path === 'backfill') await writeDocument(fs, at, BACKFILL_FORMAT, { aboveMicros: 0 });
    else if (path === 'identity') {
      if (state.node) await writeDocument(fs, at, IDENTITY_FORMAT, { node: state.node, formatted: true });
    } else if (path !== 'partitions') {
      await fs.rename(at, `${at}.damaged`);
      await fs.syncDirectory(dirname(at));
    }
  }
}
