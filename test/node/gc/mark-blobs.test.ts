import { expect, test } from 'vitest';
import { systemClock } from '../../../common/async/clock.js';
import type { StoredRow } from '../../../node/catalog/rows/row.js';
import { markBlobs } from '../../../node/gc/mark-blobs.js';
import { readReferences } from '../../../node/verifier/retention/blob-references.js';
import { rowAt } from '../../support/policies.js';
import { Random } from '../../support/random.js';

const basis = { timeMs: 1000, restore: 1 };
const { signal } = new AbortController();
const options = { ...basis, inFlight: [], clock: systemClock, signal };

async function* batches(rows: StoredRow[], failure?: Error) {
  yield rows;
  if (failure) throw failure;
}

test("the writer's marks and the verifier's references both give each blob its strongest liveness, however many were expected", async () => {
  const random = new Random(5);
  const kinds = [
    { liveness: 'live', fields: {} },
    { liveness: 'live', fields: { expiresAtMs: 1001 } },
    { liveness: 'live', fields: { trashed: { day: 0, restore: 0 } } },
    { liveness: 'held', fields: { trashed: { day: 0, restore: 1 } } },
    { liveness: 'unreferenced', fields: { expiresAtMs: 1000 } },
  ];
  const rows: StoredRow[] = [];
  const blobs = Array.from({ length: 20_000 }, (_, index) => {
    const key = Buffer.alloc(32);
    key.writeUInt32BE(index, 28);
    const referrers = Array.from({ length: random.below(3) }, () => random.pick(kinds));
    for (const { fields } of referrers) {
      rows.push(rowAt(1, { ...fields, blobs: [{ key: key.toString('hex'), sizeBytes: 1 }] }));
    }
    return { key, liveness: kinds.find((kind) => referrers.includes(kind))?.liveness ?? 'unreferenced' };
  });
  const references = await readReferences(
    { batches: batches(rows), rowCount: 0 },
    basis,
    systemClock,
    signal,
  );
  for (const classify of [
    await markBlobs({ ...options, rows: batches(rows), rowCount: rows.length }),
    await markBlobs({ ...options, rows: batches(rows), rowCount: 0 }),
    (key: Buffer) => references.livenessOf(key.toString('hex')),
  ]) {
    expect(blobs.filter(({ key, liveness }) => classify(key) !== liveness)).toEqual([]);
  }
});

test('a scan that fails part of the way gives no answer at all', async () => {
  const rows = batches([rowAt(1)], new Error('EIO'));
  await expect(markBlobs({ ...options, rows, rowCount: 1 })).rejects.toThrow('EIO');
});
