// The contenders of the engine rows, behind one face. Every put is durable when it returns.

import { createHash } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { open, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32c } from '@node-rs/crc32';
import { Hashstore } from '../../../dist/node/hashstore-library.js';
import { npmPeer } from '../runner/peers.js';

const CONCURRENCY = 32;

const KEYS = createHash('shake256', { outputLength: 1 << 20 }).digest();

/** As scattered as a hash, and cheaper. */
export function keyOf(number) {
  const at = (number * 7919) % (KEYS.length - 32);
  const key = Buffer.from(KEYS.subarray(at, at + 32));
  key.writeUInt32LE(number, 28);
  return key;
}

/** Runs the work for 0, 1, 2 and so on, so many at a time, for as long as `more` says. Returns the count. */
export async function inParallel(more, work, concurrency = CONCURRENCY) {
  let next = 0;
  const worker = async () => {
    while (more(next)) await work(next++);
  };
  await Promise.all(Array.from({ length: concurrency }, worker));
  return next;
}

export const STORES = {
  hashstore: (directory) => Hashstore.open(directory),

  lmdb(directory) {
    // Without overlappingSync a put resolves only once it is flushed.
    const options = { encoding: 'binary', keyEncoding: 'binary', overlappingSync: false };
    const db = npmPeer('lmdb').open(join(directory, 'data.mdb'), options);
    return {
      put: (key, bytes) => db.put(key, bytes),
      get: (key) => db.getBinary(key),
      close: () => db.close(),
    };
  },

  async 'classic-level'(directory) {
    const options = { keyEncoding: 'buffer', valueEncoding: 'buffer', compression: false };
    const db = new (npmPeer('classic-level').ClassicLevel)(directory, options);
    await db.open();
    return {
      put: (key, bytes) => db.put(key, bytes, { sync: true }),
      get: (key) => db.get(key),
      close: () => db.close(),
    };
  },

  async 'file per piece'(directory) {
    const folders = [];
    for (let byte = 0; byte < 256; byte++) {
      mkdirSync(join(directory, String(byte)), { recursive: true });
      folders.push(await open(join(directory, String(byte))));
    }
    const pathOf = (key) => join(directory, String(key[0]), key.toString('hex'));
    return {
      async put(key, bytes) {
        const file = await open(pathOf(key), 'w');
        await file.write(bytes);
        await file.datasync();
        await Promise.all([file.close(), folders[key[0]].sync()]);
      },
      get: (key) => readFile(pathOf(key)),
      close: () => Promise.all(folders.map((folder) => folder.close())),
    };
  },

  /** A checksum, an append and a shared fdatasync. Its index is in memory, and only there for the check. */
  async 'bare append'(directory) {
    const file = await open(join(directory, 'log'), 'w+');
    const places = new Map();
    let [queue, written, end, flushing] = [[], 0, 0, false];
    async function flush() {
      for (flushing = true; queue.length > 0;) {
        await new Promise(setImmediate);
        const batch = queue.splice(0);
        written += (
          await file.writev(
            batch.map(({ bytes }) => bytes),
            written,
          )
        ).bytesWritten;
        await file.datasync();
        for (const { resolve } of batch) resolve();
      }
      flushing = false;
    }
    return {
      put: (key, bytes) =>
        new Promise((resolve) => {
          places.set(key.readUInt32LE(28), [end, bytes.length, crc32c(bytes)]);
          end += bytes.length;
          queue.push({ bytes, resolve });
          if (!flushing) flush();
        }),
      async get(key) {
        const [position, length] = places.get(key.readUInt32LE(28));
        return (await file.read(Buffer.alloc(length), 0, length, position)).buffer;
      },
      close: () => file.close(),
    };
  },
};
