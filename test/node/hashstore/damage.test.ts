import { describe, expect, test } from 'vitest';
import { DamageError, NewerFormatError } from '../../../node/disk/errors.js';
import { encodeHeader } from '../../../node/disk/file-header.js';
import { withFile } from '../../../node/disk/file-system.js';
import { BLOCK_BYTES } from '../../../node/hashstore/log/entry.js';
import { LOG_FORMAT } from '../../../node/hashstore/log/log-reader.js';
import { inspectHashstore, repairHashstore } from '../../../node/hashstore/recovery/inspect.js';
import { decodeRecord, encodeRecord } from '../../../node/hashstore/table/blob-record.js';
import { FREE, TABLE_FORMAT } from '../../../node/hashstore/table/table-file.js';
import { withLedger } from '../../../node/receipts/ledger.js';
import { RejectedError } from '../../../node/receipts/receipt.js';
import { diskError } from '../../support/simulated-file-system.js';
import { contentOf, HashstoreHarness, keyOf, range, VOLUME } from './harness.js';

const IDS = range(300);

/** Blob 0 is in trash. */
async function filled() {
  const rig = await HashstoreHarness.start();
  for (let id = 0; id < IDS.length; id += 10) await rig.put(range(10, id));
  rig.trashDays = 7;
  rig.condemn([0]);
  await rig.collect();
  return rig;
}

/** The bytes of the file that holds these, from there on. */
function find(rig: HashstoreHarness, pattern: RegExp, bytes: Buffer) {
  const [path, file] = [...rig.files(pattern)].findLast(([, each]) => each.includes(bytes))!;
  return { path, at: file.indexOf(bytes), bytes: file.subarray(file.indexOf(bytes)) };
}

const slotOf = (rig: HashstoreHarness, id: number) => find(rig, /table$/, keyOf(id)).bytes.subarray(0, 64);

describe('a table', () => {
  test.each<[string, (rig: HashstoreHarness, path: string, bytes: Buffer) => unknown]>([
    ['missing', (rig, path) => rig.host().fs.unlink(path)],
    ['zeroed', (_, __, bytes) => bytes.fill(0)],
    ['zeroed but for its header', (_, __, bytes) => bytes.fill(0, 4096)],
    ['truncated', (rig, path) => withFile(rig.host().fs, path, 'write', (file) => file.truncate(6000))],
  ])('that is %s is rebuilt from the logs', async (_, damage) => {
    const rig = await filled();
    await rig.stop();
    for (const [path, bytes] of rig.files(/table$/)) await damage(rig, `${VOLUME}/${path}`, bytes);
    await rig.restart();
    await rig.expectAll(IDS.slice(1), 'live');
    await rig.collect();
    expect([await rig.stateOf(0), rig.db.stats().records, rig.db.stats().rebuilds]).toEqual([
      'trash',
      300,
      2,
    ]);
    await rig.expectSpaceToAddUp();
  });

  test.each<[string, (slot: Buffer) => unknown]>([
    ['a flipped bit', (slot) => (slot[40]! ^= 1)],
    ['a write that the disk lost', (slot) => slot.fill(FREE)],
  ])('with %s in one slot does not turn its blob into dead space', async (_, damage) => {
    const rig = await filled();
    damage(slotOf(rig, 7));
    await rig.collect();
    await rig.expectAll(IDS.slice(1), 'live');
    expect([await rig.stateOf(0), rig.db.space().deadBytes, rig.db.stats().rebuilds]).toEqual([
      'trash',
      0,
      1,
    ]);
  });

  test('is rebuilt for the read that meets a bad slot', async () => {
    const rig = await filled();
    slotOf(rig, 7)[3]! ^= 1;
    expect([await rig.stateOf(7), rig.db.stats().rebuilds]).toEqual(['live', 1]);
  });
});

describe('a log', () => {
  test('with a flipped bit fails the reads of that block alone, stays damaged when moved, and is healed by a put', async () => {
    const rig = await HashstoreHarness.start({});
    const bytes = contentOf(1, 3 * BLOCK_BYTES);
    await Promise.all([rig.db.put(keyOf(1), bytes), rig.put([2, 3])]);
    find(rig, /log$/, bytes.subarray(BLOCK_BYTES, BLOCK_BYTES + 99)).bytes[9]! ^= 1;
    rig.condemn([2]);
    await rig.collect();
    expect([rig.db.space().deadBytes, await rig.stateOf(3)]).toEqual([0, 'live']);
    const reader = (await rig.db.read(keyOf(1), { revive: false }))!;
    await expect(reader.read(BLOCK_BYTES - 1, 2)).rejects.toThrow(DamageError);
    expect(await reader.read(2 * BLOCK_BYTES, 9)).toEqual(
      bytes.subarray(2 * BLOCK_BYTES, 2 * BLOCK_BYTES + 9),
    );
    reader.release();
    await rig.db.put(keyOf(1), bytes);
    expect(await rig.stateOf(1, { bytes })).toBe('live');
  });

  test('that cannot be read is left as it is, and the others are compacted', async () => {
    const rig = await filled();
    const { path } = find(rig, /log$/, contentOf(7));
    rig.disk.before = (operation, at) => {
      if (operation === 'read' && at.endsWith(path)) throw diskError('EIO', at);
    };
    rig.trashDays = 0;
    rig.condemn(IDS.filter((id) => id % 2 === 0));
    await rig.collect();
    expect(rig.db.space().deadBytes).toBeLessThan(rig.files().get(path)!.length);
    rig.disk.before = () => undefined;
    await rig.expectAll(
      IDS.filter((id) => id % 2 === 1),
      'live',
    );
  });

  test('that has rotted past the checkpoint loses only that entry in a replay', async () => {
    const rig = await HashstoreHarness.start({});
    await rig.put(range(9));
    rig.disk.cutPower();
    find(rig, /log$/, keyOf(4)).bytes[33]! ^= 1;
    await rig.restart();
    await rig.expectAll([0, 1, 2, 3, 5, 6, 7, 8], 'live');
  });
});

test.each([/log$/, /manifest$/])(
  'a lost %s is refused by name, and a repair keeps all the rest',
  async (pattern) => {
    const rig = await filled();
    await rig.stop();
    const [path, bytes] = [...rig.files(/^hashstore/)].find(([each]) => pattern.test(each))!;
    const lost = IDS.filter((id) => id > 0 && bytes.includes(contentOf(id)));
    const host = rig.host();
    await host.fs.unlink(`${VOLUME}/${path}`);
    await expect(rig.restart()).rejects.toThrow(`${path} is damaged: it is missing`);
    await withLedger(host, VOLUME, async (ledger) => {
      const corruptions = async () => (await inspectHashstore({ host, volume: VOLUME, ledger })).corruptions;
      expect(await corruptions()).toMatchObject([{ path }]);
      await repairHashstore({ host, volume: VOLUME, ledger });
      expect(await corruptions()).toEqual([]);
    });
    await rig.restart();
    await rig.collect();
    await rig.expectAll(lost, 'gone');
    await rig.expectAll(
      IDS.filter((id) => id > 0 && !lost.includes(id)),
      'live',
    );
    await rig.expectSpaceToAddUp();
  },
);

test.each([
  [/log$/, LOG_FORMAT],
  [/table$/, TABLE_FORMAT],
])('a %s of a newer format is refused by name, and nothing is touched', async (pattern, format) => {
  const rig = await filled();
  await rig.put([999]);
  rig.disk.cutPower();
  const [path, bytes] = [...rig.files(/^hashstore/)].findLast(([each]) => pattern.test(each))!;
  encodeHeader({ ...format, version: 2 }).copy(bytes);
  const contents = () => [...rig.files().values()].map((each) => each.toString('latin1'));
  const before = contents();
  const error = await rig.restart().catch((error: Error) => error);
  expect([error instanceof NewerFormatError, error?.message]).toEqual([true, expect.stringContaining(path)]);
  expect(contents()).toEqual(before);
});

describe('the verifier rejects a table in which a record', () => {
  const edit = (slot: Buffer, changes: object) =>
    encodeRecord({ ...decodeRecord(Buffer.from(slot), 0)!, ...changes }, slot, 0);

  test.each<[string, (slotOf: (id: number) => Buffer) => unknown, RegExp]>([
    ['is missing', (slot) => slot(1).fill(FREE), /was dropped, but is still referred to/],
    ['is dropped early', (slot) => slot(2).fill(FREE), /before it had been in trash for 7 days/],
    ['is trashed while live', (slot) => edit(slot(1), { trashDay: 20_000 }), /was trashed, but is live/],
    ['is backdated', (slot) => edit(slot(2), { trashDay: 19_000 }), /backdated/],
    ['expires sooner', (slot) => edit(slot(1), { expiresDay: 20_001 }), /altered/],
    ['points at other bytes', (slot) => edit(slot(1), { offset: 24 }), /differ/],
    [
      'still points into a log that goes',
      (slot) => edit(slot(1), { log: 3 }),
      /still in a log that is to go/,
    ],
    ['is invented', (slot) => edit(slot(2), { key: keyOf(9) }), /invented/],
    ['is damaged', (slot) => (slot(1)[50]! ^= 1), /checksum/],
  ])('%s', async (_, tamper, reason) => {
    const rig = await HashstoreHarness.start();
    rig.trashDays = 7;
    await rig.put([2, 1]);
    await rig.put([1]);
    rig.condemn([2]);
    const { job } = await rig.stage();
    tamper((id) => slotOf(rig, id));
    await rig.startVerifier();
    const error = await job.catch((error: Error) => error);
    expect([error instanceof RejectedError, error?.message]).toEqual([true, expect.stringMatching(reason)]);
    await rig.expectAll([1, 2], 'live');
  });

  test('was lost as it grew, and keeps the old table for good', async () => {
    const rig = await HashstoreHarness.start();
    await rig.verifier!.close();
    for (const id of range(50)) await rig.put([id]);
    await rig.db.close();
    const tables = [...rig.files(/table$/).keys()];
    slotOf(rig, 1).fill(FREE);
    await rig.startVerifier();
    await rig.verifier!.drain();
    expect(rig.verifier!.rejection?.reason).toMatch(/may drop nothing/);
    expect([[...rig.files(/table$/).keys()], tables.length]).toEqual([tables, 3]);
  });
});
