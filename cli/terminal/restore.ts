// What a restore did not bring back, as `restore --wait` and `status` both tell it.

import type { Status } from '../../common/resource/status.js';
import { counted } from './format.js';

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
    const command = ['piecestore', 'restore', ...target, '--since', left.since].map(quoted).join(' ');
    const them = left.count === 1 ? 'it' : 'them';
    lines.push(`Left ${counted(left.count, 'older delete')} alone. To undo ${them} too: ${command}`);
  }
  return lines;
}

function quoted(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}
