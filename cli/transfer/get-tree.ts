// `get -r`: fetches the objects under a prefix into a folder. It deletes nothing.

import { lstat, mkdir } from 'node:fs/promises';
import { dirname, join, sep } from 'node:path';
import type { ObjectEntry } from '../client/client.js';
import { noteIncomplete } from '../terminal/output.js';
import {
  hasSameContent,
  type Step,
  transferAll,
  type TreeSummary,
  type TreeTransfer,
} from './directory-tree.js';
import { attributesDiffer, attributesOf, setAttributes } from './file-attributes.js';
import { ifMissing, replaceFile } from './local-file.js';

export async function getTree(tree: TreeTransfer, asOf?: Date): Promise<TreeSummary> {
  const { client, directory, prefix, isExcluded } = tree;
  const objects: ObjectEntry[] = [];
  let isEmpty = true;
  for await (const object of client.listObjects({ prefix, asOf, onIncomplete: noteIncomplete })) {
    isEmpty = false;
    if (!isExcluded(object.name.slice(prefix.length))) objects.push(object);
  }
  if (isEmpty) throw new Error(`there ${asOf ? 'were' : 'are'} no objects under "${prefix}"`);
  if (!tree.dryRun) await mkdir(directory, { recursive: true });

  return transferAll(tree, objects, async (object): Promise<Step | undefined> => {
    const { name, version, size, metadata } = object;
    const inside = name.slice(prefix.length);
    if (name.endsWith('/') && size === 0) return inside ? folderStep(directory, inside) : undefined;
    const path = await destinationOf(directory, inside);
    const attributes = attributesOf(metadata);
    const before = await lstat(path).catch(ifMissing);
    if (before?.isDirectory()) {
      throw new Error(`${path} is a folder: move it away, or get this object by itself`);
    }
    if (before?.isFile() && (await hasSameContent(client, object, { path, size: before.size }, asOf))) {
      if (!attributesDiffer(attributes, before)) return undefined;
      return { action: 'update', take: () => setAttributes(path, attributes) };
    }
    return {
      action: 'download',
      async take(progress) {
        await mkdir(dirname(path), { recursive: true });
        const { body } = await client.getObject(name, asOf ? { asOf } : { version });
        await replaceFile(path, progress.count(body), attributes).finally(() => body.destroy());
      },
    };
  });
}

/** S3 clients mark a folder with an empty object whose name ends in a slash. */
async function folderStep(directory: string, marker: string): Promise<Step | undefined> {
  const path = await destinationOf(directory, marker.slice(0, -1));
  if ((await lstat(path).catch(ifMissing))?.isDirectory()) return undefined;
  return { action: 'download', take: () => mkdir(path, { recursive: true }) };
}

/**
 * The path for a name below the target. Names are other users' text, so one that could
 * lead elsewhere is refused, as is a way through a symbolic link.
 */
export async function destinationOf(target: string, name: string): Promise<string> {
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
  }
  return join(target, ...segments);
}
