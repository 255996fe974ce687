// Finds the files that `put -r` stores. Symbolic links are left out: they could lead out of the folder, or round in a circle.

import { isUtf8 } from 'node:buffer';
import { lstat, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { explainError } from '../error-messages.js';
import { note } from '../terminal/output.js';
import type { Exclusion } from './exclude.js';

export interface FolderScan {
  /** Each is named by its path below the folder, with slashes. */
  files: { inside: string; path: string; size: number }[];
  /** What is at each such path. `skipped` is a link or a device. */
  kinds: Map<string, 'file' | 'folder' | 'skipped'>;
  /** How many files and folders could not be read. Each has been reported. */
  unreadable: number;
}

export async function scanFolder(root: string, isExcluded: Exclusion): Promise<FolderScan> {
  const scan: FolderScan = { files: [], kinds: new Map(), unreadable: 0 };
  const report = (error: unknown): void => {
    scan.unreadable++;
    note(`piecestore: ${explainError(error).message}`);
  };
  const visit = async (directory: string, folder: string): Promise<void> => {
    for (const name of await readdir(directory, 'buffer')) {
      const inside = folder + name.toString();
      if (isExcluded(inside)) continue;
      if (isUtf8(name)) await add(join(directory, name.toString()), inside).catch(report);
      else {
        report(
          new Error(`${join(directory, escaped(name))}: its name is not UTF-8: rename it, or --exclude it`),
        );
      }
    }
  };
  const add = async (path: string, inside: string): Promise<void> => {
    const entry = await lstat(path);
    scan.kinds.set(inside, entry.isDirectory() ? 'folder' : entry.isFile() ? 'file' : 'skipped');
    if (entry.isFile()) scan.files.push({ inside, path, size: entry.size });
    else if (!entry.isDirectory()) {
      note(`Skipped ${path}: ${entry.isSymbolicLink() ? 'a symbolic link' : 'not a regular file'}.`);
    } else if (!isExcluded(`${inside}/`)) await visit(path, `${inside}/`);
  };
  await visit(root, '');
  return scan;
}

function escaped(name: Buffer): string {
  return name.toString('latin1').replace(/[\x80-\xff]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16)}`);
}
