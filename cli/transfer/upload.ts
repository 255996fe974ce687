// Uploads one file, or standard input.

import { createHash } from 'node:crypto';
import { stat } from 'node:fs/promises';
import { InputError } from '../../common/input-error.js';
import { failIfChanged, fileChanged } from '../client/changing-file.js';
import type { Body, Client, PutOptions } from '../client/client.js';
import { note } from '../terminal/output.js';
import { TransferProgress } from '../terminal/progress.js';
import { contentTypeOf, looksLikeText, TEXT } from './content-type.js';
import { fileChunks, sha256OfChunks, spooled } from './local-file.js';

/** The size of a regular file. Standard input, pipes and devices have none, and can be read only once. */
async function sizeOf(file: string): Promise<number | undefined> {
  if (file === '-') return undefined;
  const entry = await stat(file);
  if (entry.isDirectory()) throw new InputError(`${file} is a folder: store it with \`put -r\``);
  // The files of /proc claim to be empty.
  return entry.isFile() && entry.size > 0 ? entry.size : undefined;
}

function streamOf(file: string, size?: number): AsyncIterable<Uint8Array> {
  if (file !== '-') return fileChunks(file, size);
  if (process.stdin.isTTY) note('Reading standard input. End it with Ctrl-D.');
  return failIfChanged<Buffer>('/dev/stdin', process.stdin);
}

/** Sends the file through `put`, with progress. */
export async function upload<T>(
  file: string,
  put: (body: Body, size?: number) => Promise<T>,
  chunks = (size?: number): AsyncIterable<Uint8Array> => streamOf(file, size),
): Promise<T> {
  const size = await sizeOf(file);
  if (file === '-' && process.stdin.isTTY) return put(chunks());
  const progress = new TransferProgress();
  progress.totalBytes = size;
  const open = (): AsyncIterable<Uint8Array> => progress.count(chunks(size));
  return progress.during(() => put(size === undefined ? open() : open, size));
}

/** Stores a piece under its SHA-256, which takes one pass to find and another to send. Returns the key. */
export async function uploadByContent(client: Client, file: string, options: PutOptions): Promise<string> {
  const send = async (path: string): Promise<string> => {
    const key = await upload(path, (body) =>
      sha256OfChunks(typeof body === 'function' ? body() : fileChunks(path)),
    );
    const contentType = options.contentType ?? contentTypeOf(file) ?? (await sniff(path));
    await upload(
      path,
      (body, size) => client.putPiece(key, body, { ...options, contentType, size }),
      (size) => unchanged(path, key, size),
    );
    return key;
  };
  return (await sizeOf(file)) === undefined ? spooled(streamOf(file), send) : send(file);
}

/** Pieces are written once, so other bytes must never get in under this key. */
async function* unchanged(path: string, sha256: string, size?: number): AsyncGenerator<Buffer> {
  const hash = createHash('sha256');
  for await (const chunk of fileChunks(path, size)) {
    hash.update(chunk);
    yield chunk;
  }
  if (hash.digest('hex') !== sha256) throw fileChanged(path);
}

async function sniff(path: string): Promise<string | undefined> {
  for await (const start of fileChunks(path)) return looksLikeText(start) ? TEXT : undefined;
}
