import { describe, expect, test } from 'vitest';
import { DAY_MS, sleep, systemClock } from '../../../common/async/clock.js';
import { planRollout } from '../../../common/policy/rollout.js';
import type { RowAddress, StoredRow } from '../../../node/catalog/rows/row.js';
import { previewPage } from '../../../node/gc/policy-preview.js';
import { PreemptedError } from '../../../node/receipts/receipt.js';
import { GcHarness } from '../../support/gc-harness.js';
import { diskError } from '../../support/simulated-file-system.js';

const WEEK_OF_TRASH = { policy: 'versions = 1', trashDays: 7 };
const NO_TRASH = { policy: 'versions = 1', trashDays: 0 };

/** Gives each of some names two versions, and returns the old ones. */
async function overwrite(rig: GcHarness, names = 1) {
  const old = [];
  for (let index = 0; index < names; index++) {
    old.push(await rig.put(`name-${index}`));
    await rig.put(`name-${index}`);
  }
  return old;
}

describe('trash', () => {
  test('an old version goes from live to trash to gone, and not a day early', async () => {
    const rig = await GcHarness.start(WEEK_OF_TRASH);
    const [old] = await overwrite(rig);
    for (const days of [0, 7]) {
      rig.nowMs += days * DAY_MS;
      await rig.collect();
      expect((await rig.catalog.get(old!))?.trashed).toEqual({ day: 20_000, restore: 0 });
      expect(await rig.blobOf(old!)).toBe('trash');
    }
    rig.nowMs += DAY_MS;
    await rig.collect();
    expect([await rig.catalog.get(old!), await rig.blobOf(old!)]).toEqual([undefined, 'gone']);
    await rig.expectEveryValueReadable();
  });

  test('a blob stays as long as its flagged row waits for the watermark', async () => {
    const rig = await GcHarness.start(NO_TRASH);
    const [old] = await overwrite(rig);
    rig.partitions.watermarksMicros.fill(0);
    await rig.collect();
    rig.nowMs += 100 * DAY_MS;
    await rig.collect();
    expect(await rig.blobOf(old!)).toBe('trash');
  });

  test.each(['sealMicros', 'confirmedMicros'])(
    'a row above %s is kept, whatever the watermark',
    async (field) => {
      const rig = await GcHarness.start(NO_TRASH);
      const [old] = await overwrite(rig);
      await rig.setPartitions({ [field]: field === 'sealMicros' ? 0 : rig.partitions.tenures });
      await rig.collect();
      expect(await rig.blobOf(old!)).toBe('trash');
    },
  );

  test('a blob that a revert refers to outlives the version that brought it', async () => {
    const rig = await GcHarness.start(WEEK_OF_TRASH);
    const [old] = await overwrite(rig);
    await rig.collect();
    await rig.put('name-0', { blobs: old!.blobs });
    rig.nowMs += 8 * DAY_MS;
    await rig.collect();
    expect([await rig.catalog.get(old!), await rig.blobOf(old!)]).toEqual([undefined, 'live']);
  });

  test('a piece that is put again after its delete is not hidden by the trashed copy', async () => {
    const rig = await GcHarness.start(WEEK_OF_TRASH);
    const piece = { space: 'piece', name: 'ab'.repeat(32) } as const;
    await rig.put(piece.name, piece);
    await rig.delete(piece.name, piece);
    await rig.collect();
    const again = await rig.put(piece.name, piece);
    rig.nowMs += 8 * DAY_MS;
    await rig.restart();
    await rig.collect();
    expect([await rig.rows(), await rig.blobOf(again)]).toEqual([[again], 'live']);
  });

  test('no expiry means never: zero and negative ones are over, midnight is exact, the far future stays', async () => {
    const rig = await GcHarness.start(NO_TRASH);
    const midnight = 20_001 * DAY_MS;
    const lasting = [midnight + 1, 8.64e15];
    for (const expiresAtMs of [0, -1, midnight, ...lasting]) {
      await rig.catalog.put([{ ...(await rig.upload(`at ${expiresAtMs}`)), expiresAtMs }]);
    }
    rig.nowMs = midnight;
    await rig.collect();
    expect((await rig.rows()).map((row) => row.expiresAtMs)).toEqual(lasting);
    await rig.expectEveryValueReadable();
  });
});

describe('space', () => {
  test('when everything is deleted, one job shrinks both engines to near nothing', async () => {
    const rig = await GcHarness.start(NO_TRASH);
    const emptyBytes = rig.sizeBytes('hashstore');
    for (let index = 0; index < 100; index++) await rig.put(`name-${index}`, { sizeBytes: 2000 });
    for (let index = 0; index < 100; index++) await rig.delete(`name-${index}`);
    await rig.collect();
    expect(await rig.rows()).toEqual([]);
    expect(rig.sizeBytes('catalog')).toBeLessThan(1000);
    expect(rig.sizeBytes('hashstore')).toBeLessThan(emptyBytes + 2000);
  });

  test('a job is done only once the verifier has unlinked what it replaced', async () => {
    const rig = await GcHarness.start(NO_TRASH);
    await overwrite(rig);
    rig.disk.before = async (operation) => {
      if (operation === 'unlink') await sleep(systemClock, 10);
    };
    await rig.startJob();
    expect(await rig.jobEnded()).toMatchObject({ state: 'done' });
    expect(await rig.ledger.awaitingUnlinkBytes()).toBe(0);
  });

  test('a job with nothing to do rewrites nothing', async () => {
    const rig = await GcHarness.start(WEEK_OF_TRASH);
    await overwrite(rig, 20);
    await rig.collect();
    const before = [rig.files('catalog'), rig.files('hashstore')];
    await rig.collect();
    expect([rig.files('catalog'), rig.files('hashstore')]).toEqual(before);
  });

  test('the figures add up to the sizes of the files, also with files awaiting unlink', async () => {
    const rig = await GcHarness.start(WEEK_OF_TRASH);
    for (const kind of ['scheduled', 'scheduled', 'requested'] as const) {
      await overwrite(rig, 10);
      await rig.collect({ kind });
      await rig.expectSpaceToAddUp();
      rig.nowMs += 8 * DAY_MS;
    }
    await rig.verifier.close();
    await overwrite(rig, 30);
    await rig.catalog.flush();
    await rig.catalog.merge();
    expect(await rig.ledger.awaitingUnlinkBytes()).toBeGreaterThan(0);
    await rig.expectSpaceToAddUp();
  });
});

describe('in doubt', () => {
  test('a scan that fails trashes nothing', async () => {
    const rig = await GcHarness.start(NO_TRASH);
    const rows = await Promise.all(['a', 'b', 'c'].map((name) => rig.put(name)));
    rig.tamper.snapshot = async () => ({
      ...(await rig.catalog.snapshot()),
      async *scan() {
        yield rows.slice(0, 1);
        throw diskError('EIO', 'a table');
      },
    });
    await rig.startJob();
    expect(await rig.jobEnded()).toMatchObject({ state: 'failed', detail: expect.stringContaining('EIO') });
    for (const row of rows) expect(await rig.blobOf(row)).toBe('live');
  });

  test('a write in flight is no orphan, even if it lands just after the snapshot', async () => {
    const rig = await GcHarness.start(NO_TRASH);
    const [row, orphan] = [await rig.upload('slow'), await rig.upload('abandoned')];
    rig.inFlight = [row.blobs[0]!.key];
    rig.tamper.snapshot = async () => {
      const snapshot = await rig.catalog.snapshot();
      await rig.catalog.put([row]);
      rig.inFlight = [];
      return snapshot;
    };
    await rig.collect();
    expect([await rig.blobOf(row), await rig.blobOf(orphan)]).toEqual(['live', 'gone']);
  });

  test.each([365, -365])('a node whose clock jumped by %i days refuses the job', async (days) => {
    const rig = await GcHarness.start(NO_TRASH);
    await overwrite(rig);
    const timeMs = rig.nowMs;
    rig.nowMs += days * DAY_MS;
    await rig.startJob({ timeMs });
    expect(await rig.jobEnded()).toMatchObject({
      state: 'refused',
      detail: expect.stringContaining('31536000 s'),
    });
    expect(await rig.rows()).toHaveLength(2);
  });

  test('an unavailable node refuses the job, also if it becomes so during the mark phase', async () => {
    const rig = await GcHarness.start(NO_TRASH);
    const orphan = await rig.upload('its row was lost');
    rig.tamper.snapshot = () => ((rig.unavailableReason = 'resyncing'), rig.catalog.snapshot());
    for (let attempt = 0; attempt < 2; attempt++) {
      await rig.startJob();
      expect(await rig.jobEnded()).toMatchObject({ state: 'refused', detail: 'resyncing' });
    }
    expect(await rig.blobOf(orphan)).toBe('live');
  });

  test('a policy that does not parse fails the job', async () => {
    const rig = await GcHarness.start(NO_TRASH);
    await overwrite(rig);
    rig.retention = { policy: 'keep = 1', trashDays: 0 };
    await rig.startJob();
    expect(await rig.jobEnded()).toMatchObject({
      state: 'failed',
      detail: expect.stringContaining('column 1'),
    });
    expect(await rig.rows()).toHaveLength(2);
  });
});

describe('interruptions', () => {
  test('an id is started once, even across a power cut', async () => {
    const rig = await GcHarness.start(NO_TRASH);
    await overwrite(rig);
    await rig.verifier.close();
    const job = await rig.startJob();
    await rig.staged('catalog-gc');
    rig.disk.cutPower();
    await rig.restart();
    await rig.tellWriter(NO_TRASH, job);
    expect(rig.jobs.report()).toMatchObject({ id: job.id, state: 'aborted', detail: 'the writer restarted' });
    await rig.settle();
    expect([(await rig.rows()).length, rig.verifier.report().rejection]).toEqual([2, undefined]);
  });

  test('restarts after every range still let a round finish', async () => {
    const rig = await GcHarness.start(NO_TRASH);
    await overwrite(rig, 60);
    let attempts = 0;
    for (let state; state !== 'done'; await rig.restart()) {
      let ranges = 0;
      rig.tamper.collect = (options) =>
        ranges++ ? Promise.reject(new Error('cut short')) : rig.catalog.collect(options);
      await rig.startJob({ round: 1 });
      ({ state } = await rig.jobEnded());
      expect(++attempts).toBeLessThan(60);
    }
    expect(attempts).toBeGreaterThan(2);
    expect(await rig.rows()).toHaveLength(60);
  });

  test('a pass begins again when the retention has changed since its cursor', async () => {
    const rig = await GcHarness.start(NO_TRASH);
    await overwrite(rig, 60);
    rig.retention = { policy: 'all()', trashDays: 0 };
    rig.tamper.collect = (options) =>
      options.from ? Promise.reject(new Error('cut short')) : rig.catalog.collect(options);
    await rig.startJob({ round: 1 });
    expect(await rig.jobEnded()).toMatchObject({ state: 'failed' });
    [rig.tamper, rig.retention] = [{}, NO_TRASH];
    await rig.collect({ round: 1 });
    expect(await rig.rows()).toHaveLength(60);
  });

  test('a step that gave way to writes is tried again', async () => {
    const rig = await GcHarness.start(NO_TRASH);
    const [old] = await overwrite(rig);
    for (const step of ['collect', 'compact'] as const) {
      rig.tamper[step] = () => (
        delete rig.tamper[step],
        Promise.reject(new PreemptedError('writes are waiting'))
      );
    }
    await rig.collect();
    expect([rig.tamper, await rig.blobOf(old!)]).toEqual([{}, 'gone']);
  });

  test('with the verifier stopped a job waits, writes go on and no file is unlinked', async () => {
    const rig = await GcHarness.start(NO_TRASH);
    const [old] = await overwrite(rig, 10);
    await rig.settle();
    await rig.verifier.close();
    const before = [...rig.files('catalog').keys(), ...rig.files('hashstore').keys()];
    await rig.startJob();
    await rig.staged('catalog-gc');
    for (let index = 0; index < 200; index++) await rig.put(`later-${index}`);
    expect([...rig.files().keys()]).toEqual(expect.arrayContaining(before));
    expect([rig.jobs.report()?.state, await rig.catalog.get(old!)]).toEqual(['running', old]);
    await rig.startVerifier();
    expect(await rig.jobEnded()).toMatchObject({ state: 'done' });
    expect(await rig.blobOf(old!)).toBe('gone');
  });

  test.each(['catalog-gc', 'hashstore-gc'] as const)(
    'a restore beats a staged %s that empties the trash',
    async (kind) => {
      const rig = await GcHarness.start(WEEK_OF_TRASH);
      const [old] = await overwrite(rig);
      const orphan = await rig.upload('orphan');
      if (kind === 'hashstore-gc') rig.retention = { policy: 'all()', trashDays: 7 };
      await rig.collect();
      rig.nowMs += 8 * DAY_MS;
      await rig.verifier.close();
      await rig.startJob();
      await rig.staged(kind);
      rig.restore = { number: 1, atMs: rig.nowMs };
      await rig.tellWriter(rig.retention);
      expect(rig.jobs.report()).toMatchObject({ state: 'aborted', detail: 'a restore began' });
      await rig.startVerifier();
      await rig.tellVerifier(WEEK_OF_TRASH);
      await rig.collect();
      expect(rig.verifier.report().rejection).toBeUndefined();
      expect([await rig.blobOf(old!), await rig.blobOf(orphan)]).not.toContain('gone');
      expect(await rig.catalog.get(old!)).toBeDefined();
    },
  );

  test.each([
    { policy: 'versions = 3', trashDays: 1 },
    { policy: 'any()', trashDays: 0 },
    { policy: 'ttl = 1h', trashDays: 0 },
  ])('a roll-out to %j with a job at every step rejects nothing', async (to) => {
    const rig = await GcHarness.start(NO_TRASH);
    for (const { role, ...retention } of planRollout(NO_TRASH, to).steps) {
      await rig.put('stale');
      rig.nowMs += DAY_MS;
      await overwrite(rig, 3);
      await rig.verifier.close();
      await rig.put('makes work', { expiresAtMs: rig.nowMs + 5 });
      rig.nowMs += 5;
      const job = await rig.startJob();
      await rig.staged('catalog-gc');
      if (role === 'writer') await rig.tellWriter(retention, job);
      await rig.startVerifier();
      if (role === 'verifier') await rig.tellVerifier(retention);
      expect((await rig.jobEnded()).state).toBe(role === 'writer' ? 'aborted' : 'done');
      await rig.collect();
    }
    expect(rig.verifier.report().rejection).toBeUndefined();
  });
});

test('a preview changes no file, and its pages add up to what the job then trashes', async () => {
  const rig = await GcHarness.start({ policy: 'versions = 4', trashDays: 30 }, 9);
  await rig.put('ab'.repeat(32), { space: 'piece' });
  await rig.catalog.put([{ ...(await rig.upload('link')), space: 'link' }]);
  for (let step = 0; step < 200; step++) {
    const name = `name-${rig.random.below(30)}`;
    rig.nowMs += DAY_MS / 20;
    if (rig.random.chance(0.2)) await rig.delete(name);
    else await rig.put(name, rig.random.chance(0.1) ? { expiresAtMs: rig.nowMs + DAY_MS } : {});
  }
  await rig.collect();
  const [rows, files] = [await rig.rows(), rig.files()];

  const policy = 'all(versions = 2, ttl = 2d)';
  const options = { catalog: rig.catalog, policy, nowMs: rig.nowMs, latestRestore: 0, counts: () => true };
  const whole = await previewPage(options);
  const paged = { versions: 0, bytes: 0, currentVersions: 0 };
  let after: RowAddress | undefined;
  do {
    const page = await previewPage({ ...options, after, pageRows: 7 });
    for (const key of ['versions', 'bytes', 'currentVersions'] as const) paged[key] += page[key];
    after = page.next;
  } while (after);
  expect(rig.files()).toEqual(files);

  await rig.tellVerifier((rig.retention = { policy, trashDays: 30 }));
  await rig.collect();
  const trashed = (await rig.rows()).filter(
    (row, index) =>
      row.trashed && !rows[index]!.trashed && !row.deleted && (row.expiresAtMs ?? Infinity) > rig.nowMs,
  );
  const isCurrent = (row: StoredRow) => rows.find(({ name }) => name === row.name)?.version === row.version;
  const current = trashed.filter(isCurrent);
  const bytes = trashed.reduce((sum, row) => sum + row.sizeBytes, 0);
  expect(paged).toEqual({ versions: trashed.length, bytes, currentVersions: current.length });
  expect(whole).toMatchObject(paged);
  expect(current.length).toBeGreaterThan(0);
  expect(whole.examples).toEqual(
    [...current, ...trashed.filter((row) => !isCurrent(row))]
      .slice(0, 10)
      .map((row) => ({ name: row.name, version: row.version, size: row.sizeBytes, current: isCurrent(row) })),
  );
});
