// Folders of files for clients to copy, and their fingerprints.

import { hash, randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { temporaryDirectory } from '../../support/temporary-directory.js';

/** Each is special in a URL, a signature, XML or a sorted listing. */
const AWKWARD_NAMES = [
  'with space.txt',
  'plus+sign',
  'percent%20and%2Fmore%',
  'query?a=1&b=2#fragment',
  `<tag> & "double" 'single'`,
  'semi;colon,comma:at@dollar$',
  'tilde~star*(round)[square]{curly}!',
  'back\\slash^caret|bar`tick',
  'grüße/日本語/😀.txt',
  'grüße/日本語/ｚ.txt',
  '.hidden/..dots../trailing.',
  'a-b',
  'a/b',
  'a0',
];

/** Writes random bytes of each size, by name. */
export function writeRandomFiles(folder: string, sizes: Record<string, number>) {
  for (const [name, sizeBytes] of Object.entries(sizes)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), randomBytes(sizeBytes));
  }
  return folder;
}

/** Has every awkward name, a file `empty`, and `large.bin`, which clients send in parts. */
export function awkwardFolder() {
  const small = Object.fromEntries(AWKWARD_NAMES.map((name, index) => [name, 100 + 1000 * index]));
  return writeRandomFiles(temporaryDirectory(), { ...small, empty: 0, 'large.bin': 17 * 2 ** 20 + 1 });
}

/** The SHA-256 of each file, by name. */
export function contentsOf(folder: string) {
  const names = readdirSync(folder, { recursive: true, encoding: 'utf8' });
  const files = names.filter((name) => statSync(join(folder, name)).isFile());
  return Object.fromEntries(files.map((name) => [name, hash('sha256', readFileSync(join(folder, name)))]));
}
