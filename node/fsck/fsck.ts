// Checks a stopped node's volume and, if asked, repairs it. A finding counts as repaired only if a second check no
// longer finds it. No file that holds rows or bytes is unlinked.

import { join, resolve } from 'node:path';
import { InputError } from '../../common/input-error.js';
import type { Corruption } from '../disk/errors.js';
import { hasCode } from '../disk/file-system.js';
import type { Host } from '../disk/host.js';
import { systemHost } from '../disk/system-host.js';
import { withLedger } from '../receipts/ledger.js';
import { checkVolume, corruptionsOf, type VolumeCheck } from './check-volume.js';
import type { RecoveredRows } from './recover-rows.js';
import { isSoleOwner, repairVolume } from './repair-volume.js';
import type { FsckReport } from './report.js';

const LOCKS = { writer: 'writer.lock', verifier: 'verifier/lock' };

export async function fsck(
  directory: string,
  { repair = false, host = systemHost() }: { repair?: boolean; host?: Host },
): Promise<FsckReport> {
  const volume = resolve(directory);
  await expectVolume(host, volume);
  await host.fs.makeDirectory(join(volume, 'verifier'));
  const unlocks = [];
  try {
    for (const [role, path] of Object.entries(LOCKS)) {
      const unlock = await host.fs.lock(join(volume, path));
      if (!unlock) throw new Error(`${volume} is in use by a ${role}: stop the node first`);
      unlocks.push(unlock);
    }
    const check = (): Promise<VolumeCheck> =>
      withLedger(host, volume, (ledger) => checkVolume({ host, volume, ledger }));
    const before = await check();
    if (!repair || corruptionsOf(before).length === 0) return reportOf(before, before, []);
    const rows = await repairVolume({ host, volume }, before);
    const after = await check();
    return reportOf(before, after, lossesOf(after, rows));
  } finally {
    for (const unlock of unlocks) await unlock();
  }
}

async function expectVolume({ fs }: Host, volume: string): Promise<void> {
  const names = await fs.list(volume).catch((error: unknown): string[] => {
    if (hasCode(error, 'ENOENT', 'ENOTDIR')) return [];
    throw error;
  });
  if (['identity', 'catalog', 'hashstore'].some((name) => names.includes(name))) return;
  throw new InputError(
    `${volume} is not a node's volume: those of \`piecestore up\` are DIR/NAME-0 and so on`,
  );
}

function reportOf(before: VolumeCheck, after: VolumeCheck, unrecovered: string[]): FsckReport {
  const keyOf = ({ path, problem }: Corruption): string => `${path}: ${problem}`;
  const left = corruptionsOf(after);
  const remaining = new Set(left.map(keyOf));
  // The list of rows without bytes is cut short, so one that is no longer on it may still have none.
  const fixed = corruptionsOf({ ...before, missingBlobs: { count: 0, listed: [] } }).filter(
    (corruption) => !remaining.has(keyOf(corruption)),
  );
  return {
    checked: after.checked,
    findings: [
      ...fixed.map((corruption) => ({ ...corruption, repaired: true })),
      ...left.map((corruption) => ({ ...corruption, repaired: false })),
    ],
    omittedFindings: after.missingBlobs.count - after.missingBlobs.listed.length,
    unrecovered,
  };
}

function lossesOf(after: VolumeCheck, rows: RecoveredRows | undefined): string[] {
  const soleOwner = isSoleOwner(after);
  const losses = [];
  if (rows) {
    losses.push(
      `Rows brought back from the logs: ${rows.recovered}. The logs do not hold deletes, reverts or links.`,
      soleOwner
        ? 'This node is the only owner, so those that the damage took are lost: what was deleted or had expired ' +
            'and was not yet in trash may be back, a reverted object may show the version before, a write that was refused may show, and a link ' +
            'may be gone or no longer revoked.'
        : 'Start the node: it counts for no reads until it has copied them from the other owners.',
    );
    if (rows.passedOver > 0) losses.push(`Blobs left without a row, which GC will drop: ${rows.passedOver}.`);
  }
  if (after.missingBlobs.count > 0) {
    const remedy = soleOwner
      ? 'This node is the only owner: put them again, or delete them.'
      : 'Start the node: it fetches them from the other owners.';
    losses.push(`Versions whose bytes are lost here: ${after.missingBlobs.count}. ${remedy}`);
  }
  if (!after.state.identity) {
    losses.push('No file says whose volume this is. Empty it, so that other owners refill it.');
  }
  return losses;
}
