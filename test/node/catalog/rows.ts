// Rows for tests, and the plain sorted map that the catalog must agree with.

import { createHash } from 'node:crypto';
import { KEY_SPACES, makeVersion, type RowId, type StoredRow } from '../../../node/catalog/rows/row.js';
import type { Random } from '../../support/random.js';

export const START_MS = Date.UTC(2030, 0, 1);

export function row(name: string, tick = 1, fields: Partial<StoredRow> = {}): StoredRow {
  const writtenAtMicros = START_MS * 1000 + tick;
  // Hashes do not compress.
  const hash = (salt: string) => createHash('sha256').update(`${salt}${name}${tick}`).digest('hex');
  return {
    space: 'object',
    name,
    version: makeVersion(writtenAtMicros, Buffer.alloc(5, tick)),
    writtenAtMicros,
    deleted: false,
    sizeBytes: tick,
    sha256: hash('content'),
    blobs: [{ key: hash('blob'), sizeBytes: tick }],
    metadata: {},
    tenure: 0,
    ...fields,
  };
}

export function tombstone(name: string, tick: number, fields: Partial<StoredRow> = {}) {
  return row(name, tick, { deleted: true, sizeBytes: 0, sha256: '', blobs: [], ...fields });
}

export const nameOf = (index: number) => `name-${String(index).padStart(6, '0')}`;

/** One row for each of the names from `first` on. */
export function rowsOf(count: number, { first = 0, step = 1, tick = 1 } = {}) {
  return Array.from({ length: count }, (_, index) => row(nameOf(first + index * step), tick));
}

/** They prefix each other, need escapes, and sort differently in UTF-16. */
const SYLLABLES = ['a', 'b', '/', '\x00', '\x01', '\x02', ' ', '%', '..', 'é', '\uffff', '😀'];

export function awkwardNames(random: Random, count: number) {
  return Array.from({ length: count }, () =>
    Array.from({ length: 1 + random.below(4) }, () => random.pick(SYLLABLES))
      .join('')
      .repeat(random.chance(0.03) ? 60 : 1),
  );
}

export function compareRows(a: RowId, b: RowId) {
  return (
    KEY_SPACES.indexOf(a.space) - KEY_SPACES.indexOf(b.space) ||
    Buffer.compare(Buffer.from(a.name), Buffer.from(b.name)) ||
    Number(a.version < b.version) - Number(a.version > b.version)
  );
}

export const idOf = ({ space, name, version }: RowId) => `${space} ${name} ${version}`;

export function historiesOf(rows: readonly StoredRow[]) {
  const histories = new Map<string, StoredRow[]>();
  for (const row of rows) {
    const address = `${row.space} ${row.name}`;
    if (!histories.has(address)) histories.set(address, []);
    histories.get(address)!.push(row);
  }
  return histories;
}

export class SortedMap {
  #rows = new Map<string, StoredRow>();

  put(rows: readonly StoredRow[]) {
    for (const row of rows) this.#rows.set(idOf(row), row);
  }

  rows() {
    return [...this.#rows.values()].sort(compareRows);
  }

  compactionFilter(compactionFilter: (history: StoredRow[]) => StoredRow[]) {
    const kept = [...historiesOf(this.rows()).values()].flatMap(compactionFilter);
    this.#rows.clear();
    this.put(kept);
  }
}

export async function all<T>(items: AsyncIterable<T>, limit = Infinity) {
  const found: T[] = [];
  for await (const item of items) if (found.push(item) >= limit) break;
  return found;
}
