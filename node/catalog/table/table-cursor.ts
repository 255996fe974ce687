// Cursors over one table and over a run of tables. Only the block that a seek lands on enters the cache, so no scan,
// however long, pushes out what lookups need.

import { ConcatCursor, Cursor, type CursorStep } from '../read/cursor.js';
import { firstIndex } from '../rows/bytes.js';
import { afterKey, compareKeys } from '../rows/key.js';
import type { Block } from './block.js';
import type { Table } from './table.js';
import { READ_AHEAD_BYTES } from './table-reader.js';

export type CursorOptions =
  | { bulk?: false; reverse?: boolean }
  /** Forward, with read-ahead, bypassing the cache. Blocks with no version above `aboveMicros` are left out. */
  | { bulk: true; reverse?: false; aboveMicros?: number };

export class TableCursor extends Cursor {
  readonly #table: Table;
  readonly #direction: number;
  readonly #bulk: boolean;
  readonly #aboveMicros: number;
  #blockNumber = -1;
  #block: Block | undefined;
  #entry = 0;
  #ahead: { stored: Buffer; first: number; end: number } | undefined;

  constructor(table: Table, walk: CursorOptions) {
    super();
    this.#table = table;
    this.#direction = walk.reverse ? -1 : 1;
    this.#bulk = walk.bulk === true;
    this.#aboveMicros = floorOf(walk);
  }

  seek(target: Buffer): CursorStep {
    const { index } = this.#table;
    if (this.#direction > 0) return this.#enter(index.blockOf(target), target);
    const bound = afterKey(target);
    return this.#enter(Math.min(index.blockOf(bound), index.blocks - 1), bound);
  }

  next(): CursorStep {
    return this.#goTo(this.#entry + this.#direction);
  }

  #goTo(entry: number): CursorStep {
    const block = this.#block;
    if (!block || entry < 0 || entry >= block.count) return this.#enter(this.#blockNumber + this.#direction);
    this.#entry = entry;
    this.valid = true;
    this.bytes = block.bytes;
    this.start = block.bounds[2 * entry]!;
    this.split = block.bounds[2 * entry + 1]!;
    this.end = block.bounds[2 * entry + 2]!;
    return undefined;
  }

  /** Goes to the near end of a block, or to the bound: at or after it forward, and before it in reverse. */
  #enter(number: number, bound?: Buffer): CursorStep {
    const { blocks } = this.#table.index;
    while (number >= 0 && number < blocks && !this.#wants(number)) number++;
    if (number < 0 || number >= blocks) return this.pointAt(undefined);
    const land = (block: Block): CursorStep => {
      this.#blockNumber = number;
      this.#block = block;
      if (this.#direction > 0) return this.#goTo(bound ? block.indexOf(bound) : 0);
      return this.#goTo((bound ? block.indexOf(bound) : block.count) - 1);
    };
    const block = this.#fetch(number, bound !== undefined);
    return block instanceof Promise ? block.then(land) : land(block);
  }

  #fetch(number: number, sought: boolean): Block | Promise<Block> {
    const table = this.#table;
    if (this.#block && number === this.#blockNumber) return this.#block;
    if (!this.#bulk) return table.cachedBlock(number) ?? table.readBlock(number, { cache: sought });
    const ahead = this.#ahead;
    if (!ahead || number < ahead.first || number >= ahead.end) return this.#readAhead(number);
    return table.decode(number, ahead.stored, ahead.first);
  }

  async #readAhead(first: number): Promise<Block> {
    const { index } = this.#table;
    const limit = index.blockStart(first) + READ_AHEAD_BYTES;
    let end = first + 1;
    while (end < index.blocks && index.blockStart(end) < limit && this.#wants(end)) end++;
    this.#ahead = { stored: await this.#table.readStored(first, end), first, end };
    return this.#table.decode(first, this.#ahead.stored, first);
  }

  #wants(block: number): boolean {
    return this.#table.index.highestMicros(block) > this.#aboveMicros;
  }
}

function floorOf(walk: CursorOptions): number {
  return (walk.bulk ? walk.aboveMicros : undefined) ?? -1;
}

/** The first table of a run with a key at or after the target, or the run's length. */
export function tableOf(run: readonly Table[], target: Buffer): number {
  return firstIndex(run.length, (at) => compareKeys(run[at]!.lastKey, target) >= 0);
}

/** A run is tables in key order that do not overlap. */
export function runCursor(run: readonly Table[], walk: CursorOptions): Cursor {
  return new ConcatCursor(function* (target) {
    const first = walk.reverse
      ? firstIndex(run.length, (at) => compareKeys(run[at]!.firstKey, target) > 0) - 1
      : tableOf(run, target);
    for (let at = first, table; (table = run[at]); at += walk.reverse ? -1 : 1) {
      if (table.summary.highestMicros > floorOf(walk)) yield new TableCursor(table, walk);
    }
  });
}
