// The rows of one write-ahead log, sorted in memory: a skip list in two flat arrays, which the garbage collector
// need not trace. Nothing is ever removed or overwritten, so cursors stay valid while rows are added.

import { Cursor, type CursorStep } from '../read/cursor.js';
import { compareBytes, copyBytes } from '../rows/bytes.js';
import { afterKey, type Entry, microsOf } from '../rows/key.js';

/** Each level of the skip list has a quarter of the nodes of the one below, so ten levels suit a million rows. */
const MAX_HEIGHT = 10;
// A node is its entry's three positions in the arena, then one link for each step of its height.
const START = 0;
const SPLIT = 1;
const END = 2;
const LINKS = 3;
/** The node before the first. As a link, it means that there is no next node. */
const HEAD = 0;

const path = new Int32Array(MAX_HEIGHT);

export class Memtable {
  /** The size of all keys and values added, including those that were replaced. */
  sizeBytes = 0;
  highestMicros = 0;
  #arena = Buffer.allocUnsafeSlow(4096);
  #nodes = new Int32Array(256);
  #nodesUsed = LINKS + MAX_HEIGHT;
  #randomState = 1;

  /** Copies the entry in. It replaces one with the same key. */
  add(entry: Entry): void {
    const start = this.sizeBytes;
    this.#makeRoom(entry.end - entry.start);
    this.sizeBytes = copyBytes(entry.bytes, entry.start, entry.end, this.#arena, start);
    this.highestMicros = Math.max(this.highestMicros, microsOf(entry));

    const nodes = this.#nodes;
    let node = this.nodeAfter(this.nodeBefore(entry.bytes, entry.start, entry.split));
    if (node === HEAD || this.#compare(node, entry.bytes, entry.start, entry.split) !== 0) {
      node = this.#nodesUsed;
      const height = this.#randomHeight();
      this.#nodesUsed += LINKS + height;
      for (let step = 0; step < height; step++) {
        nodes[node + LINKS + step] = nodes[path[step]! + LINKS + step]!;
        nodes[path[step]! + LINKS + step] = node;
      }
    }
    nodes[node + START] = start;
    nodes[node + SPLIT] = start + entry.split - entry.start;
    nodes[node + END] = this.sizeBytes;
  }

  /** The first entry at or after the target. */
  find(target: Buffer): Entry | undefined {
    return this.entryAt(this.nodeAfter(this.nodeBefore(target, 0, target.length)));
  }

  cursor(reverse = false): Cursor {
    return new MemtableCursor(this, reverse);
  }

  nodeAfter(node: number): number {
    return this.#nodes[node + LINKS]!;
  }

  entryAt(node: number): Entry | undefined {
    if (node === HEAD) return undefined;
    const nodes = this.#nodes;
    return {
      bytes: this.#arena,
      start: nodes[node + START]!,
      split: nodes[node + SPLIT]!,
      end: nodes[node + END]!,
    };
  }

  /** Finds the last node before the key at every height, and leaves them in `path`. */
  nodeBefore(key: Buffer, start: number, end: number): number {
    let node = HEAD;
    for (let step = MAX_HEIGHT - 1; step >= 0;) {
      const next = this.#nodes[node + LINKS + step]!;
      if (next !== HEAD && this.#compare(next, key, start, end) < 0) node = next;
      else path[step--] = node;
    }
    return node;
  }

  #compare(node: number, key: Buffer, start: number, end: number): number {
    return compareBytes(this.#arena, this.#nodes[node + START]!, this.#nodes[node + SPLIT]!, key, start, end);
  }

  #randomHeight(): number {
    this.#randomState = (Math.imul(this.#randomState, 1664525) + 1013904223) | 0;
    return Math.min(1 + (Math.clz32(this.#randomState) >> 1), MAX_HEIGHT);
  }

  #makeRoom(bytes: number): void {
    if (this.sizeBytes + bytes > this.#arena.length) {
      const arena = Buffer.allocUnsafeSlow(Math.max(2 * this.#arena.length, this.sizeBytes + bytes));
      this.#arena.copy(arena, 0, 0, this.sizeBytes);
      this.#arena = arena;
    }
    if (this.#nodesUsed + LINKS + MAX_HEIGHT > this.#nodes.length) {
      const nodes = new Int32Array(2 * this.#nodes.length);
      nodes.set(this.#nodes);
      this.#nodes = nodes;
    }
  }
}

class MemtableCursor extends Cursor {
  readonly #memtable: Memtable;
  readonly #reverse: boolean;
  #node = HEAD;

  constructor(memtable: Memtable, reverse: boolean) {
    super();
    this.#memtable = memtable;
    this.#reverse = reverse;
  }

  seek(target: Buffer): CursorStep {
    const bound = this.#reverse ? afterKey(target) : target;
    const before = this.#memtable.nodeBefore(bound, 0, bound.length);
    return this.#goTo(this.#reverse ? before : this.#memtable.nodeAfter(before));
  }

  next(): CursorStep {
    if (this.#reverse) return this.#goTo(this.#memtable.nodeBefore(this.bytes, this.start, this.split));
    return this.#goTo(this.#memtable.nodeAfter(this.#node));
  }

  #goTo(node: number): CursorStep {
    this.#node = node;
    return this.pointAt(this.#memtable.entryAt(node));
  }
}
