// An entry that moved must be in its new log byte for byte, checksums and all. So a sound blob is still sound, and
// one that had rotted is not made to look good.

import { join } from 'node:path';
import { type File, openExpected } from '../../disk/file-system.js';
import { entryBytes } from '../../hashstore/log/entry.js';
import { BufferedLogReader, WINDOW_BYTES } from '../../hashstore/log/log-reader.js';
import { pathOf } from '../../hashstore/manifest.js';
import type { BlobRecord } from '../../hashstore/table/blob-record.js';
import { RejectedError } from '../../receipts/receipt.js';
import type { CheckContext } from '../check-context.js';

/** Between one pair of logs. */
interface LogPair {
  from: number;
  to: number;
  /** Three numbers for each entry: where it was, where it is, and its length. */
  entries: number[];
}

export class MoveChecker {
  readonly #pairs = new Map<string, LogPair>();

  add(old: BlobRecord, fresh: BlobRecord): void {
    const name = `${old.log} ${fresh.log}`;
    let pair = this.#pairs.get(name);
    if (!pair) this.#pairs.set(name, (pair = { from: old.log, to: fresh.log, entries: [] }));
    pair.entries.push(old.offset, fresh.offset, entryBytes(old));
  }

  async check({ host, volume, signal }: CheckContext): Promise<void> {
    for (const { from, to, entries } of this.#pairs.values()) {
      const [source, target] = [pathOf('log', from), pathOf('log', to)];
      const files: File[] = [];
      const open = async (path: string): Promise<BufferedLogReader> => {
        const file = await openExpected(host.fs, join(volume, path));
        files.push(file);
        return new BufferedLogReader(file, path, await file.size());
      };
      try {
        const [input, output] = [await open(source), await open(target)];
        for (const [was, is, length] of inOrder(entries)) {
          signal.throwIfAborted();
          let [expected, found] = [input.held(was, length), output.held(is, length)];
          if (!expected || !found) {
            [expected, found] = await Promise.all([input.read(was, length), output.read(is, length)]);
          }
          if (expected.equals(found)) continue;
          throw new RejectedError(
            `the bytes at ${is} of ${target}, or their checksums, differ from those at ${was} of ${source}`,
          );
        }
      } finally {
        for (const file of files) await file.close();
      }
    }
  }
}

/** In the order of the old log, with neighbours joined, and cut to fit a window. */
function* inOrder(entries: number[]): Generator<[was: number, is: number, length: number], void> {
  const order = Uint32Array.from({ length: entries.length / 3 }, (_, index) => index * 3);
  order.sort((a, b) => entries[a]! - entries[b]!);
  for (let next = 0; next < order.length;) {
    const [was, is] = [entries[order[next]!]!, entries[order[next]! + 1]!];
    let length = 0;
    do length += entries[order[next++]! + 2]!;
    while (
      next < order.length &&
      entries[order[next]!] === was + length &&
      entries[order[next]! + 1] === is + length
    );
    for (let at = 0; at < length; at += WINDOW_BYTES) {
      yield [was + at, is + at, Math.min(WINDOW_BYTES, length - at)];
    }
  }
}
