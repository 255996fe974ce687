// A cursor walks entries in key order, forward or in reverse. A move returns a promise only when it has to
// read the disk, so a loop over rows awaits once per read, not once per row:
//
//   const step = cursor.next();
//   if (step) await step;

import { settleAll } from '../../../common/async/concurrency.js';
import { compareEntries, type Entry } from '../rows/key.js';

export type CursorStep = Promise<void> | undefined;

const NO_BYTES = Buffer.alloc(0);

/** While `valid`, the cursor's own fields describe its current entry. The bytes of an entry never change. */
export abstract class Cursor implements Entry {
  valid = false;
  bytes: Buffer = NO_BYTES;
  start = 0;
  split = 0;
  end = 0;

  /** Goes to the first key at or after the target; in reverse, to the last at or before it. */
  abstract seek(target: Buffer): CursorStep;

  /** Call it only while `valid`. */
  abstract next(): CursorStep;

  protected pointAt(entry: Entry | undefined): undefined {
    this.valid = entry !== undefined;
    if (!entry) return;
    this.bytes = entry.bytes;
    this.start = entry.start;
    this.split = entry.split;
    this.end = entry.end;
  }
}

/** Sorts before every key. */
export const FIRST = NO_BYTES;

/** Walks parts that do not overlap, one after another. Only the part that it is in is open. */
export class ConcatCursor extends Cursor {
  readonly #partsFrom: (target: Buffer) => Iterator<Cursor, void>;
  #parts: Iterator<Cursor, void> | undefined;
  #part: Cursor | undefined;
  #target: Buffer = FIRST;

  /** `partsFrom` gives the parts in walking order, from the first that can hold the target. */
  constructor(partsFrom: (target: Buffer) => Iterator<Cursor, void>) {
    super();
    this.#partsFrom = partsFrom;
  }

  seek(target: Buffer): CursorStep {
    this.#target = target;
    this.#parts = this.#partsFrom(target);
    this.#part = undefined;
    return this.#settle();
  }

  next(): CursorStep {
    const step = this.#part?.next();
    return step ? step.then(() => this.#settle()) : this.#settle();
  }

  #settle(): CursorStep {
    while (!this.#part?.valid) {
      this.#part = this.#parts?.next().value ?? undefined;
      if (!this.#part) break;
      const step = this.#part.seek(this.#target);
      if (step) return step.then(() => this.#settle());
    }
    return this.pointAt(this.#part);
  }
}

interface Layer {
  cursor: Cursor;
  age: number;
}

/** Merges layers, given newest first. Where several hold a key, the newest hides the others. */
export class MergeCursor extends Cursor {
  readonly #layers: Layer[];
  readonly #direction: number;
  /** The valid layers, sorted by their current entries. */
  #queue: Layer[] = [];

  constructor(cursors: readonly Cursor[], reverse = false) {
    super();
    this.#layers = cursors.map((cursor, age) => ({ cursor, age }));
    this.#direction = reverse ? -1 : 1;
  }

  seek(target: Buffer): CursorStep {
    return this.#moveAll(this.#layers, (cursor) => cursor.seek(target));
  }

  next(): CursorStep {
    const second = this.#queue[1];
    if (second && compareEntries(second.cursor, this) === 0) {
      const holders = this.#queue.filter(({ cursor }) => compareEntries(cursor, this) === 0);
      return this.#moveAll(holders, (cursor) => cursor.next());
    }
    const step = this.#queue[0]?.cursor.next();
    return step ? step.then(() => this.#sinkFirst()) : this.#sinkFirst();
  }

  #moveAll(layers: readonly Layer[], move: (cursor: Cursor) => CursorStep): CursorStep {
    const reads: Promise<void>[] = [];
    for (const { cursor } of layers) {
      try {
        const step = move(cursor);
        if (step) reads.push(step);
      } catch (error) {
        reads.push(Promise.reject(error instanceof Error ? error : new Error(String(error))));
      }
    }
    return reads.length === 0 ? this.#sortAll() : settleAll(reads).then(() => this.#sortAll());
  }

  #sortAll(): undefined {
    this.#queue = this.#layers.filter(({ cursor }) => cursor.valid).sort((a, b) => this.#compare(a, b));
    return this.pointAt(this.#queue[0]?.cursor);
  }

  #sinkFirst(): undefined {
    const queue = this.#queue;
    const moved = queue[0];
    if (moved?.cursor.valid) {
      let at = 0;
      for (; at + 1 < queue.length && this.#compare(queue[at + 1]!, moved) < 0; at++) {
        queue[at] = queue[at + 1]!;
      }
      queue[at] = moved;
    } else queue.shift();
    return this.pointAt(queue[0]?.cursor);
  }

  #compare(a: Layer, b: Layer): number {
    return this.#direction * compareEntries(a.cursor, b.cursor) || a.age - b.age;
  }
}
