// `put`, `get` and `share`.

import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdir, realpath, stat, writeFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { InputError } from '../../common/input-error.js';
import type { Client, LinkTarget } from '../client/client.js';
import { PiecestoreError } from '../client/client.js';
import type { OutputFlags } from '../commands/shared-options.js';
import { counted, humanSize, localTime } from '../terminal/format.js';
import { jsonLines, note, noteIncomplete, print, standardOutput } from '../terminal/output.js';
import { TransferProgress } from '../terminal/progress.js';
import { contentTypeOf } from '../transfer/content-type.js';
import type { TreeSummary } from '../transfer/directory-tree.js';
import { asFolder, getTree, prepareDestination, putTree } from '../transfer/directory-tree.js';
import { ifMissing, replaceFile } from '../transfer/local-file.js';
import { upload, uploadByContent } from '../transfer/upload.js';
import type { ConnectionFlags } from './connect.js';
import { connect, pieceKeyOf } from './connect.js';

interface TreeFlags extends ConnectionFlags, OutputFlags {
  recursive?: boolean;
  parallel: number;
}

export interface PutFlags extends TreeFlags {
  key?: string;
  ttl?: string;
  expires?: Date;
  contentType?: string;
  ifAbsent?: boolean;
  ifMatch?: string;
}

export async function put(file: string, name: string | undefined, flags: PutFlags): Promise<void> {
  const client = connect(flags);
  const { ttl, expires, contentType, ifAbsent, ifMatch, parallel } = flags;
  const options = { ttl, expires, contentType, ifAbsent, ifMatch };
  if (flags.recursive) {
    if (name === undefined) {
      throw new InputError('put -r needs a folder and a prefix, as in `put -r site www/`');
    }
    if (!(await stat(file)).isDirectory()) throw new InputError(`${file} is not a folder: leave out -r`);
    const summary = await putTree({ client, directory: file, prefix: asFolder(name), parallel }, options);
    return reportTree('Uploaded', summary, flags);
  }
  if (name === undefined) {
    if (ifAbsent ?? ifMatch) {
      throw new InputError('--if-absent and --if-match are for an object: give its name');
    }
    const { key = await uploadByContent(client, file, options) } = flags;
    if (flags.key) {
      options.contentType ??= contentTypeOf(file);
      await upload(file, (body, size) => client.putPiece(key, body, { ...options, size }));
    }
    return print(...(flags.output ? jsonLines({ key }) : [key]));
  }
  if (flags.key) throw new InputError('--key is for a piece, which has no name: give one or the other');
  if (name.endsWith('/') && file === '-') {
    throw new InputError('give standard input a whole name, not a folder');
  }
  const objectName = name.endsWith('/') ? name + basename(file) : name;
  options.contentType ??= contentTypeOf(objectName) ?? contentTypeOf(file);
  const stored = await upload(file, (body, size) => client.putObject(objectName, body, { ...options, size }));
  return print(...(flags.output ? jsonLines(stored) : [stored.version]));
}

export interface GetFlags extends TreeFlags {
  version?: string;
  asOf?: Date;
  object?: boolean;
}

export async function get(target: string, destination: string | undefined, flags: GetFlags): Promise<void> {
  const client = connect(flags);
  const { asOf } = flags;
  if (flags.recursive) {
    if (!destination || destination === '-') {
      throw new InputError('get -r needs a prefix and a folder, as in `get -r www/ site`');
    }
    const tree = { client, directory: destination, prefix: asFolder(target), parallel: flags.parallel };
    return reportTree('Downloaded', await getTree(tree, asOf), flags);
  }
  if (flags.output) throw new InputError('-o json describes a `get -r`; to save a file, give its path last');
  const key = pieceKeyOf(target, flags);
  const { body, size, keptSince } = await (key
    ? client.getPiece(key, { asOf })
    : client
        .getObject(target, { version: flags.version, asOf })
        .catch((error) => hintAtFolder(client, target, asOf, error)));
  if (keptSince) noteIncomplete(keptSince);

  if (destination === undefined || destination === '-') {
    // No progress: it would be drawn over the content, or over the pager that shows it.
    for await (const chunk of body) {
      if (!standardOutput().write(chunk as Buffer)) await once(process.stdout, 'drain');
    }
    return;
  }
  const progress = new TransferProgress();
  progress.totalBytes = size;
  await progress.during(() => save(destination, key ?? target, progress.count(body)));
}

async function save(destination: string, name: string, chunks: AsyncIterable<Uint8Array>): Promise<void> {
  if (destination.endsWith('/')) await mkdir(destination, { recursive: true });
  const entry = await stat(destination).catch(ifMissing);
  if (entry?.isDirectory()) {
    return replaceFile(await prepareDestination(destination, name.replace(/^.*\//s, '')), chunks);
  }
  // Write into a device or pipe instead of replacing it. Follow a symbolic link that the user named.
  if (entry && !entry.isFile()) return writeFile(destination, chunks);
  return replaceFile(entry ? await realpath(destination) : destination, chunks);
}

async function hintAtFolder(
  client: Client,
  name: string,
  asOf: Date | undefined,
  error: unknown,
): Promise<never> {
  if (error instanceof PiecestoreError && error.status === 404) {
    for await (const entry of client.listObjects({ prefix: asFolder(name), pageSize: 1, asOf })) {
      throw new InputError(`${name} is a folder, with ${entry.name} in it: fetch it with \`get -r\``);
    }
  }
  throw error;
}

async function reportTree(verb: string, summary: TreeSummary, { output }: OutputFlags): Promise<void> {
  const { transferred, bytes, unchanged, failed } = summary;
  const line = `${verb} ${counted(transferred, 'file')} (${humanSize(bytes)}), ${unchanged} unchanged.`;
  await print(...(output ? jsonLines(summary) : [line]));
  if (failed > 0) throw new Error(`${counted(failed, 'file')} failed`);
}

export interface ShareFlags extends ConnectionFlags, OutputFlags {
  ttl?: string;
  length?: number;
  version?: string;
  object?: boolean;
  revoke?: boolean;
}

export async function share(target: string | undefined, flags: ShareFlags): Promise<void> {
  const client = connect(flags);
  if (flags.revoke) {
    if (!target) throw new InputError('--revoke needs a link or its id');
    const id = target.replace(/^.*\/l\/|[/?#].*$/g, '');
    await client.revokeLink(id);
    return print(`Revoked ${id}.`);
  }
  const link = await client.createLink(await linkTarget(client, target ?? '-', flags), flags);
  if (flags.output) return print(...jsonLines(link));
  await print(link.url);
  if (process.stderr.isTTY) {
    note(link.expires ? `Expires ${localTime(link.expires)}.` : 'It lasts until revoked.');
  }
}

async function linkTarget(client: Client, target: string, flags: ShareFlags): Promise<LinkTarget> {
  const { version, ttl } = flags;
  if (flags.object || version !== undefined) return { object: target, version };
  if (/^[a-z][a-z0-9+.-]*:\/\//i.test(target)) return { url: target };
  if (target === '-' || existsSync(target)) return { piece: await uploadByContent(client, target, { ttl }) };
  const piece = pieceKeyOf(target, flags);
  if (piece) return { piece };
  await client.describeObject(target).catch((error: PiecestoreError) => {
    if (error.status === 404) throw new Error(`${target} is neither a file here nor a stored object`);
  });
  return { object: target };
}
