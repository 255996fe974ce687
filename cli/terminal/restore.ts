// What a restore did and did not bring back, as `restore --wait` and `status` tell it.

import type { PastRun, Status } from '../../common/resource/status.js';
import { commandLine, counted, humanSize } from './format.js';

/** `target` is the arguments that select this cluster, for use in a suggested command. */
export function restoreNotes({ lost, left }: Status['restore'], target: string[]): string[] {
  const lines: string[] = [];
  if (lost) {
    const more = lost.count - lost.names.length;
    lines.push(
      `Could not undo ${counted(lost.count, 'delete')}, as no node has a good copy of the bytes:`,
      ...lost.names.map((name) => `  ${name}`),
      ...(more > 0 ? [`  and ${more} more`] : []),
    );
  }
  if (left) {
    const command = commandLine('restore', ...target, '--since', left.since);
    const them = left.count === 1 ? 'it' : 'them';
    lines.push(`Left ${counted(left.count, 'older delete')} alone. To undo ${them} too: ${command}`);
  }
  return lines;
}

/** What a restore of a folder did. Its message says if it may be incomplete. */
export function folderRestoreLines(entry: PastRun): string[] {
  const { examined = 0, reverted = 0, revertedBytes = 0, deleted, skipped, lost } = entry;
  return [
    `Brought back ${counted(reverted, 'object')} (${humanSize(revertedBytes)}), of ${counted(examined, 'name')} examined.`,
    examined === 0 ? 'That folder has no objects, not even deleted ones: check the prefix.' : [],
    deleted ? `Deleted ${counted(deleted, 'object')} that did not exist then.` : [],
    skipped ? `Skipped ${counted(skipped, 'object')} that clients wrote after the restore began.` : [],
    lost ? `Could not bring back ${counted(lost, 'object')}, as no node has a good copy of the bytes.` : [],
  ].flat();
}
