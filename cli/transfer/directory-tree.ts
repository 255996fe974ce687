// Moves a folder to or from the objects under a prefix. A file is unchanged if its size and SHA-256 match.
// Nothing is ever deleted, on either side.

import { lstat, mkdir, readdir, stat } from 'node:fs/promises';
import { join, sep } from 'node:path';
import type { Client, ObjectEntry, PutOptions } from '../client/client.js';
import { explainError } from '../error-messages.js';
import { note, noteIncomplete } from '../terminal/output.js';
import { TransferProgress } from '../terminal/progress.js';
import { contentTypeOf } from './content-type.js';
import { fileChunks, ifMissing, replaceFile, sha256OfChunks } from './local-file.js';
import { forEachInParallel } from './parallel.js';

export interface TreeSummary {
  transferred: number;
  bytes: number;
  unchanged: number;
  failed: number;
}

interface TreeTransfer {
  client: Client;
  directory: string;
  /** Empty, or ends in a slash. */
  prefix: string;
  parallel: number;
}

/** `photos` means `photos/`, and so never takes in `photos-2019/`. */
export function asFolder(prefix: string): string {
  return prefix === '' || prefix.endsWith('/') ? prefix : `${prefix}/`;
}

export async function putTree(tree: TreeTransfer, options: PutOptions): Promise<TreeSummary> {
  const { client, directory, prefix } = tree;
  const stored = new Map<string, Pick<ObjectEntry, 'size' | 'sha256'>>();
  // An expiry is part of what is stored: a file is sent again to give it one, and to take one away.
  if (!options.ttl && !options.expires) {
    for await (const { name, size, sha256, expires } of client.listObjects({ prefix })) {
      if (!expires) stored.set(name, { size, sha256 });
    }
  }
  const { files, unreadable } = await findFiles(directory, prefix);
  const summary = await transfer(files, tree.parallel, async ({ name, path }, progress) => {
    // Take the size again: the file may have changed since the folder was scanned, which is no error.
    const { size } = await stat(path);
    const before = stored.get(name);
    if (before?.size === size && before.sha256 === (await sha256OfChunks(fileChunks(path)))) return false;
    const contentType = options.contentType ?? contentTypeOf(path);
    await client.putObject(name, () => progress.count(fileChunks(path, size)), {
      ...options,
      size,
      contentType,
    });
    return true;
  });
  return { ...summary, failed: summary.failed + unreadable };
}

export async function getTree(
  { client, directory, prefix, parallel }: TreeTransfer,
  asOf?: Date,
): Promise<TreeSummary> {
  const objects: ObjectEntry[] = [];
  for await (const object of client.listObjects({ prefix, asOf, onIncomplete: noteIncomplete })) {
    objects.push(object);
  }
  if (objects.length === 0) throw new Error(`there ${asOf ? 'were' : 'are'} no objects under "${prefix}"`);
  await mkdir(directory, { recursive: true });

  return transfer(objects, parallel, async ({ name, version, size, sha256 }, progress) => {
    const path = await prepareDestination(directory, name.slice(prefix.length));
    const before = await lstat(path).catch(ifMissing);
    if (before?.isFile() && before.size === size && sha256 === (await sha256OfChunks(fileChunks(path)))) {
      return false;
    }
    const { body } = await client.getObject(name, asOf ? { asOf } : { version });
    await replaceFile(path, progress.count(body)).finally(() => body.destroy());
    return true;
  });
}

/**
 * The path for a name below the target, with its folders made. Names are other users' text, so one that could
 * lead elsewhere is refused, as is a way through a symbolic link.
 */
export async function prepareDestination(target: string, name: string): Promise<string> {
  const segments = name.split('/');
  if (segments.some((segment) => /^\.{0,2}$|\0/.test(segment) || segment.includes(sep))) {
    throw new Error(`the name is no plain path inside ${target}: get it by itself, with a file name`);
  }
  let path = target;
  for (const folder of segments.slice(0, -1)) {
    path = join(path, folder);
    const entry = await lstat(path).catch(ifMissing);
    if (entry?.isSymbolicLink()) {
      throw new Error(`${path} is a symbolic link, which could lead out of ${target}`);
    }
    if (entry && !entry.isDirectory()) throw new Error(`${path} is not a folder`);
    if (!entry) await mkdir(path, { recursive: true });
  }
  return join(target, ...segments);
}

/** `move` returns false if the item was unchanged, and so was not transferred. */
async function transfer<T extends { name: string; size: number }>(
  items: T[],
  parallel: number,
  move: (item: T, progress: TransferProgress) => Promise<boolean>,
): Promise<TreeSummary> {
  const summary = { transferred: 0, bytes: 0, unchanged: 0 };
  const files = { done: 0, total: items.length };
  const progress = new TransferProgress();
  progress.files = files;
  progress.totalBytes = items.reduce((sum, { size }) => sum + size, 0);
  const failed = await progress.during(() =>
    forEachInParallel(items, parallel, async (item) => {
      if (await move(item, progress).finally(() => files.done++)) {
        summary.transferred++;
        summary.bytes += item.size;
      } else {
        summary.unchanged++;
        progress.doneBytes += item.size;
      }
    }),
  );
  return { ...summary, failed };
}

interface FoundFile {
  name: string;
  path: string;
  size: number;
}

/** Symbolic links are left out: they could lead out of the tree, or round in a circle. */
async function findFiles(root: string, prefix: string): Promise<{ files: FoundFile[]; unreadable: number }> {
  const files: FoundFile[] = [];
  let unreadable = 0;
  const report = (error: unknown): void => {
    unreadable++;
    note(`piecestore: ${explainError(error).message}`);
  };
  const visit = async (directory: string, folder: string): Promise<void> => {
    for (const entry of await readdir(directory, { withFileTypes: true })) {
      const path = join(directory, entry.name);
      const name = folder + entry.name;
      if (entry.isDirectory()) await visit(path, `${name}/`).catch(report);
      else if (entry.isFile()) await stat(path).then(({ size }) => files.push({ name, path, size }), report);
      else note(`Skipped ${path}: ${entry.isSymbolicLink() ? 'a symbolic link' : 'not a regular file'}.`);
    }
  };
  await visit(root, prefix);
  return { files, unreadable };
}
