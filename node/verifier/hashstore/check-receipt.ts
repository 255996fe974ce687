// The verifier's checks of the hashstore's receipts. It walks the old and the new table side by side. A table that grew
// must have every record as it was; only a GC step may trash, drop or move one, and only as the retention allows.

import { join } from 'node:path';
import { prettifyError, ZodError } from 'zod';
import { DamageError } from '../../disk/errors.js';
import type { Host } from '../../disk/host.js';
import { pinsSchema } from '../../hashstore/compaction/receipt-pins.js';
import { filesOf, MANIFEST_PATH, parsePath, readManifest } from '../../hashstore/manifest.js';
import { HashTableFile } from '../../hashstore/table/table-file.js';
import { type Receipt, RejectedError } from '../../receipts/receipt.js';
import type { CheckContext } from '../check-context.js';
import { checkGcStep } from './check-gc-step.js';
import { checkGrowth } from './check-growth.js';

/** Throws RejectedError for a wrong compaction. Any other error means that it could not tell. */
export async function checkHashstore(context: CheckContext, receipt: Receipt): Promise<void> {
  const { host, volume } = context;
  const tables: HashTableFile[] = [];
  const open = async (path: string): Promise<HashTableFile> => {
    const table = await HashTableFile.open(host.fs, join(volume, path), 'read');
    tables.push(table);
    return table;
  };
  try {
    const pins = pinsSchema.parse(receipt.pins);
    const [inputs, outputs] = [splitByKind(receipt.inputs), splitByKind(receipt.outputs)];
    if (receipt.inputs.some((path) => receipt.outputs.includes(path))) {
      throw new RejectedError('it names a file twice');
    }
    const [before, after] = [await open(inputs.table), await open(outputs.table)];
    if (after.unreadableReason) throw new DamageError(after.path, after.unreadableReason);
    if (!before.unreadableReason && before.header.seed !== after.header.seed) {
      throw new RejectedError('the key of the hash changed');
    }
    if (receipt.kind === 'hashstore-gc') {
      return await checkGcStep(context, {
        before,
        after,
        pins,
        leaving: inputs.logs,
        arriving: outputs.logs,
      });
    }
    if (inputs.logs.size + outputs.logs.size > 0) throw new RejectedError('only a GC job may replace a log');
    await checkGrowth(context, before, after, pins);
  } catch (error) {
    if (error instanceof ZodError) throw new RejectedError(`its pins are wrong: ${prettifyError(error)}`);
    throw error instanceof DamageError ? new RejectedError(error.message) : error;
  } finally {
    for (const table of tables) await table.close();
  }
}

function splitByKind(paths: readonly string[]): { table: string; logs: Set<number> } {
  const [tables, logs] = [[] as string[], new Set<number>()];
  for (const path of paths) {
    const file = parsePath(path);
    if (!file) throw new RejectedError(`a compaction has no business with ${path}`);
    if (file.kind === 'log') logs.add(file.number);
    else tables.push(path);
  }
  const [table, other] = tables;
  if (!table || other) throw new RejectedError('a compaction replaces exactly one table by one');
  return { table, logs };
}

/** Paths within the volume that must not be unlinked. Throws if the manifest cannot say. */
export async function hashstoreFilesInUse({ fs }: Host, volume: string): Promise<Set<string>> {
  const manifest = await readManifest(fs, volume);
  if (!manifest) throw new DamageError(join(volume, MANIFEST_PATH), 'it is missing');
  return new Set([MANIFEST_PATH, ...filesOf(manifest)]);
}
