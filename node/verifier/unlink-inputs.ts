// The only code that unlinks a file that holds data.

import { dirname, join } from 'node:path';
import type { Host } from '../disk/host.js';
import { type Receipt, RejectedError } from '../receipts/receipt.js';
import type { ReceiptAuditLog } from './receipt-audit-log.js';
import type { EngineChecks } from './check-context.js';

export interface UnlinkOptions {
  host: Host;
  volume: string;
  audit: ReceiptAuditLog;
  checks: EngineChecks;
  onUnlinked: (sizeBytes: number) => void;
}

/** For a receipt that is accepted and released. Throws RejectedError, and unlinks nothing, if an input is in use. */
export async function unlinkInputs(
  { number, kind, inputs }: Receipt,
  { host, volume, audit, checks, onUnlinked }: UnlinkOptions,
): Promise<void> {
  if (inputs.length === 0) return;
  const inUse = await checks.filesInUse(host, volume);
  const used = inputs.find((input) => inUse.has(input));
  if (used !== undefined) throw new RejectedError(`${used} was released but is still in use`);

  await audit.record({ event: 'unlinking', receipt: number, kind, files: inputs });
  const paths = inputs.map((input) => join(volume, input));
  for (const path of paths) {
    const sizeBytes = await host.fs.size(path);
    if (sizeBytes === undefined) continue;
    await host.fs.unlink(path);
    onUnlinked(sizeBytes);
  }
  // Sync before the receipt is removed. Otherwise a power cut could bring back an input that nothing would unlink.
  for (const directory of new Set(paths.map((path) => dirname(path)))) await host.fs.syncDirectory(directory);
}
