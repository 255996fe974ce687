// `put` and `get`.

import { once } from 'node:events';
import { lstat, mkdir, realpath, stat, writeFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { InputError } from '../../common/input-error.js';
import type { Client } from '../client/client.js';
import { PiecestoreError } from '../client/client.js';
import type { OutputFlags } from '../commands/shared-options.js';
import { counted, humanSize } from '../terminal/format.js';
import { jsonLines, note, noteIncomplete, print, standardOutput } from '../terminal/output.js';
import { TransferProgress } from '../terminal/progress.js';
import { contentTypeOf } from '../transfer/content-type.js';
import { asFolder, type TreeSummary, type TreeTransfer } from '../transfer/directory-tree.js';
import { excluding } from '../transfer/exclude.js';
import { attributesOf, type FileAttributes, metadataOf } from '../transfer/file-attributes.js';
import { destinationOf, getTree } from '../transfer/get-tree.js';
import { ifMissing, replaceFile } from '../transfer/local-file.js';
import { putTree } from '../transfer/put-tree.js';
import { upload, uploadByContent } from '../transfer/upload.js';
import type { ConnectionFlags } from './connect.js';
import { connect, connectToChange, pieceKeyOf } from './connect.js';

interface TreeFlags extends ConnectionFlags, OutputFlags {
  recursive?: boolean;
  parallel: number;
  exclude?: string[];
  dryRun?: boolean;
  delete?: boolean;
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
  checkTreeFlags(flags);
  const client = flags.dryRun ? connect(flags) : connectToChange(flags);
  const { ttl, expires, contentType, ifAbsent, ifMatch } = flags;
  const options = { ttl, expires, contentType, ifAbsent, ifMatch };
  if (flags.recursive) {
    if (name === undefined) {
      throw new InputError('put -r needs a folder and a prefix, as in `put -r site www/`');
    }
    if (!(await stat(file)).isDirectory()) throw new InputError(`${file} is not a folder: leave out -r`);
    // An unset shell variable must not mean everything.
    if (flags.delete && name === '') throw new InputError('--delete needs a prefix that is not empty');
    return reportTree(
      'upload',
      await putTree(treeOf(client, file, name, flags), options, flags.delete),
      flags,
    );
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
  const entry = file === '-' ? undefined : await stat(file, { bigint: true });
  const metadata = entry?.isFile() ? metadataOf(entry) : undefined;
  const stored = await upload(file, (body, size) =>
    client.putObject(objectName, body, { ...options, size, metadata }),
  );
  return print(...(flags.output ? jsonLines(stored) : [stored.version]));
}

export interface GetFlags extends TreeFlags {
  version?: string;
  asOf?: Date;
  object?: boolean;
}

export async function get(target: string, destination: string | undefined, flags: GetFlags): Promise<void> {
  checkTreeFlags(flags);
  const client = connect(flags);
  const { asOf } = flags;
  if (flags.recursive) {
    if (!destination || destination === '-') {
      throw new InputError('get -r needs a prefix and a folder, as in `get -r www/ site`');
    }
    return reportTree('download', await getTree(treeOf(client, destination, target, flags), asOf), flags);
  }
  if (flags.output) throw new InputError('-o json describes a `get -r`; to save a file, give its path last');
  const key = pieceKeyOf(target, flags);
  const { body, size, keptSince, metadata } = await (key
    ? client.getPiece(key, { asOf })
    : client
        .getObject(target, { version: flags.version, asOf })
        .catch((error) => hintAtFolder(client, target, asOf, error)));
  if (keptSince) noteIncomplete(keptSince);

  if (destination === undefined || destination === '-') {
    // No progress: it would be drawn over the content, or over the pager that shows it.
    const chunks = destination === undefined && process.stdout.isTTY ? onlyText(body, target) : body;
    for await (const chunk of chunks) {
      if (!standardOutput().write(chunk as Buffer)) await once(process.stdout, 'drain');
    }
    return;
  }
  const progress = new TransferProgress();
  progress.totalBytes = size;
  await progress.during(() => save(destination, key ?? target, progress.count(body), attributesOf(metadata)));
}

/** A terminal obeys the control codes in binary content, and may be left unusable. */
async function* onlyText(chunks: AsyncIterable<Buffer>, name: string): AsyncGenerator<Buffer> {
  const decoder = new TextDecoder();
  for await (const chunk of chunks) {
    if (/[^\P{Cc}\t\n\r\f]|\uFFFD/u.test(decoder.decode(chunk, { stream: true }))) {
      throw new InputError(
        `${name} is not text that a terminal can show: give a file to save it in, or - to print it anyway`,
      );
    }
    yield chunk;
  }
}

/** A file that is replaced keeps its own mode, which the user may have chosen for what goes in it. */
async function save(
  destination: string,
  name: string,
  chunks: AsyncIterable<Uint8Array>,
  stored: FileAttributes,
): Promise<void> {
  if (destination.endsWith('/')) await mkdir(destination, { recursive: true });
  const entry = await stat(destination).catch(ifMissing);
  // Write into a device or pipe instead of replacing it. Follow a symbolic link that the user named.
  if (entry && !entry.isFile() && !entry.isDirectory()) return writeFile(destination, chunks);
  const path = entry?.isDirectory()
    ? await destinationOf(destination, name.replace(/^.*\//s, ''))
    : entry
      ? await realpath(destination)
      : destination;
  const isNew = (await lstat(path).catch(ifMissing)) === undefined;
  return replaceFile(path, chunks, isNew ? stored : { modifiedMs: stored.modifiedMs });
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

function checkTreeFlags(flags: TreeFlags): void {
  const flag = flags.exclude ? '--exclude' : flags.dryRun ? '--dry-run' : flags.delete && '--delete';
  if (flag && !flags.recursive) throw new InputError(`${flag} is for a folder: add -r`);
}

function treeOf(client: Client, directory: string, prefix: string, flags: TreeFlags): TreeTransfer {
  const { parallel, exclude, dryRun, output } = flags;
  // With -o json, standard output holds the summary alone.
  const show = async (action: string, name: string): Promise<void> =>
    (output ? note : print)(`${action} ${name}`);
  return {
    client,
    directory,
    prefix: asFolder(prefix),
    parallel,
    isExcluded: excluding(exclude),
    dryRun: dryRun ? show : undefined,
  };
}

async function reportTree(
  verb: 'upload' | 'download',
  summary: TreeSummary,
  { output, dryRun }: TreeFlags,
): Promise<void> {
  const { transferred, bytes, updated, unchanged, deleted, failed } = summary;
  const done = verb === 'upload' ? 'Uploaded' : 'Downloaded';
  const parts = [
    `${dryRun ? `Would ${verb}` : done} ${counted(transferred, 'file')} (${humanSize(bytes)})`,
    `${unchanged} unchanged`,
    deleted !== undefined && `${deleted} ${dryRun ? 'to delete' : 'deleted'}`,
  ];
  const line = `${parts.filter(Boolean).join(', ')}.${dryRun ? ' Nothing was changed.' : ''}`;
  if (updated > 0 && !output && !dryRun) {
    note(`Updated the mode or time of ${counted(updated, 'unchanged file')}.`);
  }
  await print(...(output ? jsonLines(summary) : [line]));
  if (failed > 0) throw new Error(`${counted(failed, 'file')} failed`);
}
