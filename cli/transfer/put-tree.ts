// `put -r`: stores a folder's files as the objects under a prefix. With `--delete` it then deletes the objects that are
// known to have no file. Nothing is known of what is excluded or skipped, and after any failure nothing is deleted.

import { stat } from 'node:fs/promises';
import { InputError } from '../../common/input-error.js';
import type { ObjectEntry, PutOptions } from '../client/client.js';
import { commandLine } from '../terminal/format.js';
import { note } from '../terminal/output.js';
import { contentTypeOf } from './content-type.js';
import {
  hasSameContent,
  type Step,
  transferAll,
  type TreeSummary,
  type TreeTransfer,
} from './directory-tree.js';
import { attributesDiffer, attributesOf, metadataOf } from './file-attributes.js';
import { fileChunks } from './local-file.js';
import { forEachInParallel } from './parallel.js';
import { type FolderScan, scanFolder } from './scan-folder.js';

export async function putTree(
  tree: TreeTransfer,
  options: PutOptions,
  deletes = false,
): Promise<TreeSummary> {
  const { client, directory, prefix, isExcluded } = tree;
  const stored = new Map<string, ObjectEntry>();
  for await (const object of client.listObjects({ prefix })) {
    const inside = object.name.slice(prefix.length);
    if (!isExcluded(inside)) stored.set(inside, object);
  }
  const scan = await scanFolder(directory, isExcluded);
  const extra = [...stored].filter(([inside]) => hasNoFile(scan, inside)).map(([, object]) => object);
  if (deletes && scan.files.length + scan.unreadable === 0 && extra.length > 0) {
    throw new InputError(
      `${directory} has no files to store, so --delete would empty ${prefix}. If you mean that: ${commandLine('rm', '-r', prefix)}`,
    );
  }

  const files = scan.files.map((file) => ({ ...file, name: prefix + file.inside }));
  const summary = await transferAll(tree, files, (file) =>
    stepFor(tree, file, stored.get(file.inside), options),
  );
  summary.failed += scan.unreadable;
  if (deletes && summary.failed === 0) return { ...summary, ...(await deleteAll(tree, extra)) };
  if (deletes) note('Nothing was deleted, since not every file was stored.');
  else warnOfClashes(scan, extra, prefix);
  return deletes ? { ...summary, deleted: 0 } : summary;
}

async function stepFor(
  { client }: TreeTransfer,
  { name, path }: { name: string; path: string },
  before: ObjectEntry | undefined,
  options: PutOptions,
): Promise<Step | undefined> {
  // The file may have changed since the folder was scanned, which is no error.
  const file = await stat(path, { bigint: true });
  const size = Number(file.size);
  const metadata = metadataOf(file);
  // An expiry is part of what is stored: a file is sent again to give it one, and to take one away.
  const expires = options.ttl ?? options.expires ?? before?.expires;
  if (before && !expires && (await hasSameContent(client, before, { path, size }))) {
    if (!attributesDiffer(attributesOf(before.metadata), file)) return undefined;
    return { action: 'update', take: () => client.revertObject(name, before.version, { metadata }) };
  }
  const described = { ...options, size, metadata, contentType: options.contentType ?? contentTypeOf(path) };
  return {
    action: 'upload',
    take: (progress) => client.putObject(name, () => progress.count(fileChunks(path, size)), described),
  };
}

function hasNoFile({ kinds }: FolderScan, inside: string): boolean {
  if ([...foldersAbove(inside), inside].some((path) => kinds.get(path) === 'skipped')) return false;
  // S3 clients mark a folder with an object whose name ends in a slash.
  if (inside === '' || inside.endsWith('/')) {
    return inside !== '' && kinds.get(inside.slice(0, -1)) !== 'folder';
  }
  return kinds.get(inside) !== 'file';
}

function foldersAbove(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}

/** A name can be both an object and a folder of objects, but `get -r` can make only one of the two. */
function warnOfClashes({ kinds }: FolderScan, extra: ObjectEntry[], prefix: string): void {
  const clashes = extra.flatMap(({ name }) => {
    const inside = name.slice(prefix.length);
    return kinds.get(inside) === 'folder'
      ? inside
      : foldersAbove(inside).filter((path) => kinds.get(path) === 'file');
  });
  for (const inside of new Set(clashes)) {
    const [now, before] = kinds.get(inside) === 'file' ? ['file', 'folder'] : ['folder', 'file'];
    note(
      `Warning: ${prefix + inside} is a ${now} now, and the ${before} of that name is still stored, so \`get -r\` cannot fetch both. --delete removes the old one.`,
    );
  }
}

async function deleteAll(
  { client, parallel, dryRun }: TreeTransfer,
  objects: ObjectEntry[],
): Promise<{ deleted: number; failed: number }> {
  const failed = await forEachInParallel(objects, dryRun ? 1 : parallel, ({ name }) =>
    dryRun ? dryRun('delete', name) : client.deleteObject(name),
  );
  return { deleted: objects.length - failed, failed };
}
