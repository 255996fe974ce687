import { expect, test } from 'vitest';
import { MalformedError } from '../../../node/catalog/rows/bytes.js';
import {
  decodeEntry,
  decodeRow,
  encodeRecord,
  encodeRow,
  splitRecords,
} from '../../../node/catalog/rows/row-codec.js';
import type { StoredRow } from '../../../node/catalog/rows/row.js';
import { row } from './rows.js';

const OPTIONAL: [flag: number, Partial<StoredRow>][] = [
  [2, { expiresAtMs: 5 }],
  [8, { trashed: { day: 300, restore: 2 } }],
  [16, { parent: row('a', 2).version }],
  [32, { original: row('a', 1).version }],
  [64, { copied: true }],
];

test('every combination of optional fields has its flags and reads back, and a note has no local ones', () => {
  for (let combination = 0; combination < 2 ** OPTIONAL.length; combination++) {
    const chosen = OPTIONAL.filter((_, index) => combination & (1 << index));
    const stored: StoredRow = Object.assign(
      row('a', 3, { tenure: 7 }),
      ...chosen.map(([, fields]) => fields),
    );
    const entry = splitRecords(encodeRecord(stored))[0]!;
    expect(entry.bytes[entry.split]).toBe(chosen.reduce((flags, [flag]) => flags | flag, 4));
    expect(decodeEntry(entry)).toStrictEqual(stored);
    const { tenure, trashed, copied, ...shared } = stored;
    expect(decodeRow(encodeRow(stored))).toStrictEqual(shared);
  }
});

test('a parent or original that is no version is refused, and so is an unknown flag', () => {
  for (const field of ['parent', 'original']) {
    expect(() => encodeRecord(row('a', 1, { [field]: 'abc' }))).toThrow(`${field} must be 24 hex digits`);
  }
  const entry = splitRecords(encodeRecord(row('a')))[0]!;
  entry.bytes[entry.split]! |= 128;
  expect(() => decodeEntry(entry)).toThrow(MalformedError);
});
