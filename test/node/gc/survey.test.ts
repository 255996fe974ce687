import { expect, test } from 'vitest';
import { systemClock } from '../../../common/clock.js';
import type { StoredRow } from '../../../node/catalog/row.js';
import { surveyBlobs } from '../../../node/gc/survey.js';
import { readReferences } from '../../../node/verifier/references.js';
import { rowAt } from '../../support/policies.js';
import { Random } from '../../support/random.js';

const basis = { timeMs: 1000, restore: 1 };
const { signal } = new AbortController();
const options = { ...basis, inFlight: [], clock: systemClock, signal };

async function* batches(rows: StoredRow[], failure?: Error) {
  yield rows;
  if (failure) throw failure;
}

test("the writer's survey and the verifier's references both give each blob its strongest standing, however many were expected", async () => {
  const random = new Random(5);
  const kinds = [
    { standing: 'live', fields: {} },
    { standing: 'live', fields: { expiresAtMs: 1001 } },
    { standing: 'live', fields: { trashed: { day: 0, restore: 0 } } },
    { standing: 'held', fields: { trashed: { day: 0, restore: 1 } } },
    { standing: 'unreferenced', fields: { expiresAtMs: 1000 } },
  ];
  const rows: StoredRow[] = [];
  const blobs = Array.from({ length: 20_000 }, (_, index) => {
    const key = Buffer.alloc(32);
    key.writeUInt32BE(index, 28);
    const referrers = Array.from({ length: random.below(3) }, () => random.pick(kinds));
    for (const { fields } of referrers) {
      rows.push(rowAt(1, { ...fields, blobs: [{ key: key.toString('hex'), sizeBytes: 1 }] }));
    }
    return { key, standing: kinds.find((kind) => referrers.includes(kind))?.standing ?? 'unreferenced' };
  });
  const references = await readReferences(
    { batches: batches(rows), rowCount: 0 },
    basis,
    systemClock,
    signal,
  );
  for (const judge of [
    await surveyBlobs({ ...options, rows: batches(rows), rowCount: rows.length }),
    await surveyBlobs({ ...options, rows: batches(rows), rowCount: 0 }),
    (key: Buffer) => references.standingOf(key.toString('hex')),
  ]) {
    expect(blobs.filter(({ key, standing }) => judge(key) !== standing)).toEqual([]);
  }
});

test('a scan that fails part of the way gives no answer at all', async () => {
  const rows = batches([rowAt(1)], new Error('EIO'));
  await expect(surveyBlobs({ ...options, rows, rowCount: 1 })).rejects.toThrow('EIO');
});
