// An installed table, as readers see it: its index in memory, and its blocks through the cache and the open files.

import { join } from 'node:path';
import { mapInBatches } from '../../../common/async/concurrency.js';
import { DamageError } from '../../disk/errors.js';
import { hasCode } from '../../disk/file-system.js';
import { READ_ATTEMPTS } from '../../disk/read-damaged-file.js';
import type { CatalogContext } from '../catalog-context.js';
import { pathOf, type TableSummary } from '../manifest.js';
import { compareKeys } from '../rows/key.js';
import type { Block } from './block.js';
import { readExactly, type TableIndex } from './table-index.js';
import { decodeStoredBlock, loadIndex, readTable } from './table-reader.js';

/** A block's key in the cache is its table's number times this, plus its own. */
const MAX_BLOCKS = 2 ** 22;
const OPENED_AT_ONCE = 16;

export class Table {
  readonly summary: TableSummary;
  /** Within the volume. */
  readonly path: string;
  readonly firstKey: Buffer;
  readonly lastKey: Buffer;
  /** The number of table sets that include it. The verifier may unlink its file only at zero. */
  references = 0;
  readonly #context: CatalogContext;
  readonly #fullPath: string;
  readonly #index: TableIndex | DamageError;

  constructor(context: CatalogContext, summary: TableSummary, index: TableIndex | DamageError) {
    this.summary = summary;
    this.path = pathOf('table', summary.number);
    this.firstKey = ownBuffer(summary.firstKey);
    this.lastKey = ownBuffer(summary.lastKey);
    this.#context = context;
    this.#fullPath = join(context.volume, this.path);
    this.#index = index;
  }

  /** A damaged table opens too, so that only the reads that need it fail. */
  static async openAll(
    context: CatalogContext,
    summaries: readonly (readonly TableSummary[])[],
  ): Promise<Table[][]> {
    const levels = [];
    for (const level of summaries) {
      levels.push(await mapInBatches(level, OPENED_AT_ONCE, (summary) => Table.#open(context, summary)));
    }
    return levels;
  }

  static async #open(context: CatalogContext, summary: TableSummary): Promise<Table> {
    const path = pathOf('table', summary.number);
    try {
      return new Table(context, summary, await loadListedIndex(context, summary));
    } catch (error) {
      const damage = error instanceof DamageError ? error : context.damage.get(path);
      if (!damage) throw error;
      context.noteDamage(path, damage);
      return new Table(context, summary, damage);
    }
  }

  /** Throws DamageError if it could not be read. */
  get index(): TableIndex {
    if (this.#index instanceof DamageError) throw this.#index;
    return this.#index;
  }

  /** Both bounds are included. */
  overlaps(from: Buffer, to: Buffer): boolean {
    return compareKeys(this.firstKey, to) <= 0 && compareKeys(this.lastKey, from) >= 0;
  }

  /** False only if the table certainly lacks the name. */
  mayContain(prefixHash: number): boolean {
    return this.#index instanceof DamageError || this.#index.mayContain(prefixHash);
  }

  cachedBlock(block: number): Block | undefined {
    const cached = this.#context.cache.get(this.#cacheKey(block));
    if (cached) this.#context.counters.cacheHits++;
    else this.#context.counters.cacheMisses++;
    return cached;
  }

  async readBlock(block: number, { cache }: { cache: boolean }): Promise<Block> {
    const decoded = this.decode(block, await this.readStored(block, block + 1), block);
    if (cache) this.#context.cache.set(this.#cacheKey(block), decoded);
    return decoded;
  }

  /** The bytes of a range of blocks, not yet checked. */
  async readStored(firstBlock: number, endBlock: number): Promise<Buffer> {
    const [start, end] = [this.index.blockStart(firstBlock), this.index.blockStart(endBlock)];
    this.#context.counters.blocksRead += endBlock - firstBlock;
    try {
      return await this.#context.files.use(this.#fullPath, (file) =>
        readExactly(file, this.#fullPath, start, end),
      );
    } catch (error) {
      throw this.#noted(error);
    }
  }

  /** Checks and decodes one of the blocks that `readStored` returned. */
  decode(block: number, stored: Buffer, firstBlock: number): Block {
    const offset = this.index.blockStart(firstBlock);
    const [start, end] = [this.index.blockStart(block), this.index.blockStart(block + 1)];
    try {
      return decodeStoredBlock(this.#fullPath, stored.subarray(start - offset, end - offset), start);
    } catch (error) {
      throw this.#noted(error);
    }
  }

  /** Checks the whole file as it is on disk now. Returns whether it is sound. */
  async scrub(pace: (bytes: number) => Promise<void>): Promise<boolean> {
    for (let attempt = 1; attempt <= READ_ATTEMPTS; attempt++) {
      try {
        await loadListedIndex(this.#context, this.summary);
        for await (const entries of readTable(this.#context.host.fs, this.#fullPath)) {
          await pace((entries.length / this.summary.rows) * this.summary.sizeBytes);
        }
        return true;
      } catch (error) {
        if (this.#noted(error) instanceof DamageError) return false;
        if (!hasCode(error, 'EIO')) throw error;
      }
    }
    this.#noted(new DamageError(this.#fullPath, 'the disk cannot read it'));
    return false;
  }

  /** Gives up its open file and cached blocks, once nobody reads it. */
  close(): Promise<void> {
    const blocks = this.#index instanceof DamageError ? 0 : this.#index.blocks;
    for (let block = 0; block < blocks; block++) this.#context.cache.delete(this.#cacheKey(block));
    return this.#context.files.forget(this.#fullPath);
  }

  #cacheKey(block: number): number {
    return this.summary.number * MAX_BLOCKS + block;
  }

  #noted(error: unknown): unknown {
    if (error instanceof DamageError) this.#context.noteDamage(this.path, error);
    return error;
  }
}

/** Loads a table's index, and checks that the file is the one that the manifest means. */
export async function loadListedIndex(
  { host, volume }: Pick<CatalogContext, 'host' | 'volume'>,
  { number, checksum, sizeBytes }: TableSummary,
): Promise<TableIndex> {
  const path = join(volume, pathOf('table', number));
  const index = await loadIndex(host.fs, path);
  if (index.checksum === checksum && index.sizeBytes === sizeBytes) return index;
  throw new DamageError(path, 'it is not the table that the manifest lists');
}

/** A slice of the shared pool would keep all of the pool's slab alive. */
function ownBuffer(base64: string): Buffer {
  return Buffer.alloc(Buffer.byteLength(base64, 'base64'), base64, 'base64');
}

export function bytesOf(tables: readonly Table[]): number {
  return tables.reduce((sum, table) => sum + table.summary.sizeBytes, 0);
}
