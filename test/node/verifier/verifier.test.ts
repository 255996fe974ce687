import { describe, expect, test } from 'vitest';
import { DAY_MS } from '../../../common/async/clock.js';
import type { StoredRow } from '../../../node/catalog/rows/row.js';
import { withFile } from '../../../node/disk/file-system.js';
import { ReceiptFolder } from '../../../node/receipts/receipt-folder.js';
import { scanTables } from '../../../node/verifier/catalog/check-receipt.js';
import { Verifier } from '../../../node/verifier/verifier.js';
import { DirectiveFile } from '../../../node/writer/directive-file.js';
import { GcHarness, VOLUME } from '../../support/gc-harness.js';
import { rowAt } from '../../support/policies.js';

const NO_TRASH = { policy: 'versions = 1', trashDays: 0 };

async function withOldVersion(retention = NO_TRASH) {
  const rig = await GcHarness.start(retention);
  const [old, current] = [await rig.put('name'), await rig.put('name', { sizeBytes: 500 })];
  return { rig, old, current };
}

/** The job is rejected for the reason, the current version survives a restart, and an honest job then passes. */
async function expectRejection(rig: GcHarness, current: StoredRow, reason: RegExp) {
  expect(await rig.jobEnded()).toMatchObject({ state: 'rejected', detail: expect.stringMatching(reason) });
  await rig.settle();
  await rig.restart();
  expect(rig.verifier.report().rejection?.reason).toMatch(reason);
  expect(rig.files('verifier/audit.log').values().next().value).toContain('"event":"rejected"');
  expect([await rig.catalog.newest(current, 0), await rig.blobOf(current)]).toEqual([current, 'live']);
  await rig.expectEveryValueReadable();
  rig.tamper = {};
  rig.retention = rig.verifier.report().directive!.retention;
  await rig.collect();
}

describe('a writer is rejected, and nothing is lost, when it', () => {
  test.each<[string, (history: StoredRow[]) => StoredRow[], RegExp]>([
    ['drops a row that it must keep', () => [], /"name" was dropped, but the policy retains it/],
    ['alters a row', (rows) => rows.map((row) => ({ ...row, sizeBytes: 1 })), /altered|changed/],
  ])('%s', async (_, compactionFilter, reason) => {
    const { rig, current } = await withOldVersion();
    rig.tamper.collect = (options) => rig.catalog.collect({ ...options, compactionFilter });
    await rig.startJob();
    await expectRejection(rig, current, reason);
  });

  test.each([
    { policy: 'versions = 2', trashDays: 0 },
    { policy: 'versions = 1', trashDays: 1 },
  ])('deletes more than a verifier with %j allows', async (retention) => {
    const { rig, current } = await withOldVersion(retention);
    rig.retention = NO_TRASH;
    await rig.startJob();
    await expectRejection(rig, current, /was dropped/);
  });

  test('goes by a time in the future', async () => {
    const { rig, current } = await withOldVersion();
    const basis = { timeMs: rig.nowMs + 365 * DAY_MS, restore: 0 };
    rig.tamper.collect = (options) => rig.catalog.collect({ ...options, basis });
    await rig.startJob();
    await expectRejection(rig, current, /is in the future/);
  });

  test.each(['unreferenced', 'held'] as const)('takes a referenced blob for %s', async (liveness) => {
    const { rig, current } = await withOldVersion();
    rig.tamper.compact = (options) =>
      rig.blobs.compact({
        ...options,
        mark: async () => ({ ...(await options.mark()), classify: () => liveness }),
      });
    await rig.startJob();
    await expectRejection(rig, current, new RegExp(current.blobs[0]!.key));
  });

  test.each([0, 7])(
    'leaves a table out of its snapshot and its receipt alike, with %i days of trash',
    async (trashDays) => {
      const rig = await GcHarness.start({ policy: 'versions = 1', trashDays });
      const rows = [];
      for (let index = 0; index < 20; index++) rows.push(await rig.put(`name-${index}`));
      rig.tamper.snapshot = async () => {
        const snapshot = await rig.catalog.snapshot();
        const tables = snapshot.tables.slice(1);
        const { batches } = await scanTables(rig.host(), VOLUME, tables);
        return { ...snapshot, tables, scan: () => batches };
      };
      await rig.startJob();
      await expectRejection(rig, rows[0]!, /a row that the job did not read refers to it/);
    },
  );

  test('takes a partition that nobody else has ever owned for disowned', async () => {
    const { rig, current } = await withOldVersion();
    const layout = { number: 0, current: { nodes: 1, replicationFactor: 1 } };
    const directives = await DirectiveFile.open(rig.host().fs, VOLUME);
    await directives.save({
      ...rig.verifier.report().directive!,
      role: 'writer',
      layout,
      peers: {},
      memo: {},
    });
    await rig.setPartitions({ tenures: rig.partitions.tenures.map(() => 1) });
    await rig.startJob();
    expect(await rig.jobEnded()).toMatchObject({
      state: 'rejected',
      detail: expect.stringContaining('only owner'),
    });
    expect([await rig.catalog.get(current), await rig.blobOf(current)]).toEqual([current, 'live']);
  });

  test('collects disowned rows before it has copied their partition anew', async () => {
    const { rig, current } = await withOldVersion();
    const layout = { number: 0, current: { nodes: 3, replicationFactor: 3 } };
    const directives = await DirectiveFile.open(rig.host().fs, VOLUME);
    await directives.save({
      ...rig.verifier.report().directive!,
      role: 'writer',
      layout,
      peers: {},
      memo: {},
    });
    const { tenures, inSync } = rig.partitions;
    await rig.setPartitions({ tenures: tenures.map(() => 1), inSync: inSync.map(() => false) });
    await rig.startJob();
    expect(await rig.jobEnded()).toMatchObject({
      state: 'rejected',
      detail: expect.stringContaining('copy it anew'),
    });
    expect(await rig.blobOf(current)).toBe('live');
    await rig.setPartitions({ inSync });
    await rig.collect();
    expect(await rig.blobOf(current)).toBe('gone');
  });

  test('invents a row', async () => {
    const { rig, current } = await withOldVersion();
    await rig.verifier.close();
    await rig.startJob();
    const [output] = (await rig.staged('catalog-gc')).outputs;
    const forger = await GcHarness.start(NO_TRASH);
    for await (const rows of (await scanTables(rig.host(), VOLUME, [output!])).batches)
      await forger.catalog.put(rows);
    await forger.catalog.put([rowAt(1)]);
    const [forged] = (await forger.catalog.snapshot()).tables;
    await withFile(rig.host().fs, `${VOLUME}/${output}`, 'create', (file) =>
      file.write([forger.disk.files().get(`${VOLUME}/${forged}`)!], 0),
    );
    await rig.startVerifier();
    await expectRejection(rig, current, /invented/);
  });

  test('damages the bytes that it moves', async () => {
    const { rig, current } = await withOldVersion();
    rig.tamper.compact = async (options) => (await rig.verifier.close(), rig.blobs.compact(options));
    await rig.startJob();
    const { outputs } = await rig.staged('hashstore-gc');
    const content = rig.contents.get(current.blobs[0]!.key)!;
    const log = outputs
      .map((path) => rig.disk.files().get(`${VOLUME}/${path}`)!)
      .find((file) => file.includes(content))!;
    log[log.indexOf(content) + 100]! ^= 1;
    await rig.startVerifier();
    await expectRejection(rig, current, /checksum/);
  });
});

describe('an honest writer passes when', () => {
  test.each([0, 7])(
    'a row comes to need a blob while a step awaits its verdict, with %i days of trash',
    async (trashDays) => {
      const rig = await GcHarness.start({ policy: 'versions = 1', trashDays });
      const late = await rig.upload('its row comes by repair');
      await rig.verifier.close();
      await rig.startJob();
      await rig.staged('hashstore-gc');
      await rig.blobs.retain(Buffer.from(late.blobs[0]!.key, 'hex'));
      await rig.catalog.put([late]);
      await rig.startVerifier();
      expect(await rig.jobEnded()).toMatchObject({ state: 'done' });
      expect([await rig.blobOf(late), rig.verifier.report().rejection]).toEqual(['live', undefined]);
      expect(rig.files('verifier/audit.log').values().next().value).toContain('"event":"called off"');
    },
  );

  test('it is of release 0.1.0, which knows neither of call-offs nor of confirmed watermarks', async () => {
    const { rig, old } = await withOldVersion();
    const late = await rig.upload('its row comes by repair');
    const { partitions } = rig;
    await rig.setPartitions({ confirmedMicros: partitions.tenures });
    rig.partitions = partitions;
    const folder = new ReceiptFolder(rig.host().fs, VOLUME);
    await rig.verifier.close();
    await rig.startJob();
    for (const kind of ['catalog-gc', 'hashstore-gc'] as const) {
      const { retries, ...receipt } = await rig.staged(kind);
      await folder.write(receipt);
      if (kind === 'hashstore-gc') {
        await rig.blobs.retain(Buffer.from(late.blobs[0]!.key, 'hex'));
        await rig.catalog.put([late]);
      } else rig.tamper.compact = async (options) => (await rig.verifier.close(), rig.blobs.compact(options));
      await rig.startVerifier();
      if (kind === 'hashstore-gc') rig.tamper = {};
    }
    expect(await rig.jobEnded()).toMatchObject({ state: 'done' });
    expect([await rig.blobOf(old), await rig.blobOf(late)]).toEqual(['gone', 'live']);
    expect(rig.files('verifier/audit.log').values().next().value).not.toMatch(/called off|rejected/);
  });

  test('a table that was never installed lies in its folder', async () => {
    const { rig, old } = await withOldVersion();
    await withFile(rig.host().fs, `${VOLUME}/catalog/0000000000.table`, 'create', async () => undefined);
    await rig.collect();
    expect(await rig.blobOf(old)).toBe('gone');
  });
});

describe('directives', () => {
  test('the last one is kept on the volume, and an older one is ignored', async () => {
    const rig = await GcHarness.start(NO_TRASH);
    const directive = {
      ...rig.verifier.report().directive!,
      number: 9,
      retention: { policy: 'all()', trashDays: 3 },
    };
    await rig.verifier.applyDirective(directive);
    rig.disk.cutPower();
    await rig.restart();
    await rig.verifier.applyDirective({ ...directive, number: 8, retention: NO_TRASH });
    expect(rig.verifier.report()).toEqual({
      directive,
      maxFeatureLevel: 2,
      receiptVersions: [1],
      backlog: 0,
    });
  });

  test('one that its predecessor left unsynced is durable before it is reported', async () => {
    const rig = await GcHarness.start(NO_TRASH);
    const directive = { ...rig.verifier.report().directive!, number: 9 };
    rig.disk.before = (operation) => {
      if (operation === 'syncDirectory') throw new Error('killed');
    };
    await rig.verifier.applyDirective(directive);
    await rig.stop();
    rig.disk.before = () => undefined;
    await rig.startVerifier();
    expect(rig.verifier.report().directive).toEqual(directive);
    rig.disk.cutPower();
    await rig.restart();
    expect(rig.verifier.report().directive).toEqual(directive);
  });

  test.each([
    [{ clusterId: 'other' }, 'belongs to cluster cluster, not to other'],
    [{ node: 'demo-1' }, 'it is for demo-1'],
    [{ retention: { policy: 'any(', trashDays: 0 } }, 'line 1, column 5'],
  ])('one with %j is refused and reported until a good one comes', async (change, problem) => {
    const rig = await GcHarness.start(NO_TRASH);
    const directive = rig.verifier.report().directive!;
    await rig.verifier.applyDirective({ ...directive, number: 9, ...change });
    expect(rig.verifier.report()).toMatchObject({ directive, problem: expect.stringContaining(problem) });
    await rig.verifier.applyDirective(directive);
    expect(rig.verifier.report().problem).toBeUndefined();
  });

  test("another node's volume is refused by name", async () => {
    const rig = await GcHarness.start(NO_TRASH);
    await rig.stop();
    await expect(Verifier.open({ host: rig.host(), volume: VOLUME, node: 'demo-1' })).rejects.toThrow(
      '/volume is the volume of demo-0, not of demo-1',
    );
  });

  test('with its own unreadable, a job waits for the next', async () => {
    const { rig, old } = await withOldVersion();
    rig.disk.files().get(`${VOLUME}/verifier/directive`)!.fill(0);
    await rig.restart();
    await rig.startJob();
    await rig.staged('catalog-gc');
    await rig.verifier.drain();
    expect(await rig.catalog.get(old)).toEqual(old);
    await rig.tellVerifier(NO_TRASH);
    expect(await rig.jobEnded()).toMatchObject({ state: 'done' });
  });

  test('a job that goes by a restore of which the verifier has not been told waits for that', async () => {
    const { rig, old } = await withOldVersion();
    rig.restore = { number: 1, atMs: rig.nowMs };
    await rig.startJob();
    await rig.staged('catalog-gc');
    await rig.verifier.drain();
    expect([rig.jobs.report()?.state, await rig.catalog.get(old)]).toEqual(['running', old]);
    await rig.tellVerifier(NO_TRASH);
    expect(await rig.jobEnded()).toMatchObject({ state: 'done' });
  });

  test('a restore that reaches the verifier first holds a job up, and rejects nothing', async () => {
    const { rig, old } = await withOldVersion();
    const restore = { number: 1, atMs: rig.nowMs };
    await rig.verifier.applyDirective({ ...rig.verifier.report().directive!, restore });
    await rig.startJob();
    await rig.staged('catalog-gc');
    await rig.verifier.drain();
    await rig.beginRestore();
    await rig.settle();
    expect([rig.jobs.report()?.state, rig.verifier.report().rejection]).toEqual(['aborted', undefined]);
    expect(await rig.catalog.get(old)).toEqual(old);
  });
});
