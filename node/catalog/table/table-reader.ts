// Reads a table from end to end, trusting nothing: for the verifier, the scrub, fsck and salvage.

import { DamageError } from '../../disk/errors.js';
import { encodeHeader, HEADER_BYTES } from '../../disk/file-header.js';
import { type FileSystem, openExpected } from '../../disk/file-system.js';
import { readDamagedFile } from '../../disk/read-damaged-file.js';
import { MalformedError } from '../rows/bytes.js';
import { compareEntries, compareToKey, type Entry, microsOf, VERSION_BYTES } from '../rows/key.js';
import { type Block, claimedLength, decodeBlock } from './block.js';
import { hashPrefix } from './bloom-filter.js';
import { extendChecksum, readExactly, readIndex, TABLE_FORMAT, type TableIndex } from './table-index.js';

/** Sequential readers fetch this much at a time. */
export const READ_AHEAD_BYTES = 128 << 10;

export async function loadIndex(fs: FileSystem, path: string): Promise<TableIndex> {
  const file = await openExpected(fs, path);
  return readIndex(file, path).finally(() => file.close());
}

/** Throws DamageError. */
export function decodeStoredBlock(path: string, stored: Buffer, position: number): Block {
  try {
    return decodeBlock(stored, position);
  } catch (error) {
    if (!(error instanceof MalformedError)) throw error;
    throw new DamageError(path, `in the block at byte ${position}, ${error.message}`);
  }
}

/**
 * Yields the entries, a few blocks at a time. Throws DamageError unless every checksum matches, the keys ascend,
 * and the index and the filter would lead a lookup to each of them.
 */
export async function* readTable(fs: FileSystem, path: string): AsyncGenerator<Entry[], void> {
  const file = await openExpected(fs, path);
  try {
    const index = await readIndex(file, path);
    let checksum = extendChecksum(0, encodeHeader(TABLE_FORMAT));
    let rows = 0;
    let previous: Entry | undefined;
    for (let block = 0; block < index.blocks;) {
      const start = index.blockStart(block);
      let endBlock = block + 1;
      while (endBlock < index.blocks && index.blockStart(endBlock) - start < READ_AHEAD_BYTES) endBlock++;
      const bytes = await readExactly(file, path, start, index.blockStart(endBlock));
      checksum = extendChecksum(checksum, bytes);
      const entries: Entry[] = [];
      for (; block < endBlock; block++) {
        const position = index.blockStart(block);
        const stored = bytes.subarray(position - start, index.blockStart(block + 1) - start);
        const added = entriesOf(decodeStoredBlock(path, stored, position));
        const problem = indexMismatch(index, block, added, previous);
        if (problem) throw new DamageError(path, `in the block at byte ${position}, ${problem}`);
        previous = added.at(-1);
        for (const entry of added) entries.push(entry);
      }
      rows += entries.length;
      yield entries;
    }
    if (checksum !== index.checksum) throw new DamageError(path, 'its checksum does not match');
    if (rows !== index.rows) throw new DamageError(path, `it has ${rows} rows and claims ${index.rows}`);
  } finally {
    await file.close();
  }
}

function entriesOf(block: Block): Entry[] {
  const entries = [];
  for (let index = 0; index < block.count; index++) entries.push(block.entry(index));
  return entries;
}

function indexMismatch(
  index: TableIndex,
  block: number,
  entries: readonly Entry[],
  previous: Entry | undefined,
): string | undefined {
  let highestMicros = 0;
  for (const entry of entries) {
    if (!previous && compareToKey(entry, index.firstKey) !== 0) {
      return 'the first key is not as the index says';
    }
    if (previous && compareEntries(previous, entry) >= 0) return 'the keys do not ascend';
    if (!index.mayContain(hashPrefix(entry.bytes, entry.start, entry.split - VERSION_BYTES))) {
      return 'a name is missing from the filter';
    }
    highestMicros = Math.max(highestMicros, microsOf(entry));
    previous = entry;
  }
  if (!previous || compareToKey(previous, index.lastKey(block)) !== 0) {
    return 'the last key is not as the index says';
  }
  return highestMicros === index.highestMicros(block)
    ? undefined
    : 'the highest version is not as the index says';
}

/** Yields the entries of every block that is still sound, in order. It needs neither header nor index. */
export async function* readIntactBlocks(fs: FileSystem, path: string): AsyncGenerator<Entry[], void> {
  const bytes = await readDamagedFile(fs, path);
  for (let position = HEADER_BYTES; position < bytes.length;) {
    const length = claimedLength(bytes, position) ?? 0;
    const block = length > 0 ? tryBlock(bytes.subarray(position, position + length), position) : undefined;
    position += block ? length : 1;
    if (block) yield entriesOf(block);
  }
}

function tryBlock(stored: Buffer, position: number): Block | undefined {
  try {
    return decodeBlock(stored, position);
  } catch (error) {
    if (error instanceof MalformedError) return undefined;
    throw error;
  }
}
