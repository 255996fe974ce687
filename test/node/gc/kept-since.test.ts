import { expect, test } from 'vitest';
import { DAY_MS, systemClock } from '../../../common/async/clock.js';
import { readJobRecord, writeJobRecord } from '../../../node/gc/job-record.js';
import { GcHarness, VOLUME } from '../../support/gc-harness.js';

const WEEK_OF_TRASH = { policy: 'versions = 1', trashDays: 7 };

test('keptSince is on disk before a step of the catalog pass, and does not fall with more trashDays', async () => {
  const rig = await GcHarness.start(WEEK_OF_TRASH);
  await rig.restart();
  expect(rig.jobs.keptSinceMs).toBe(0);
  const keptSinceMs = rig.nowMs - 7 * DAY_MS;
  const saved: unknown[] = [];
  rig.tamper.collect = async (options) => {
    saved.push((await readJobRecord(rig.host(), VOLUME))?.keptSinceMs);
    return rig.catalog.collect(options);
  };
  await rig.collect();
  await rig.tellWriter({ ...WEEK_OF_TRASH, trashDays: 30 });
  await rig.collect();
  rig.disk.cutPower(rig.random);
  await rig.restart();
  expect([...saved, rig.jobs.keptSinceMs]).toEqual([keptSinceMs, keptSinceMs, keptSinceMs]);
});

test.each([0, 7])(
  'with %i trashDays, a version that is overwritten during a long job is there until keptSince has passed it',
  async (trashDays) => {
    const rig = await GcHarness.start({ ...WEEK_OF_TRASH, trashDays });
    let elapsedMs = 0;
    const host = rig.host.bind(rig);
    const monotonicMs = () => systemClock.monotonicMs() + elapsedMs;
    rig.host = () => ({ ...host(), clock: { ...host().clock, monotonicMs } });
    await rig.restart();
    const old = await rig.put('name');
    const { prepareGc } = rig.catalog;
    let overwrittenAtMs = 0;
    rig.catalog.prepareGc = async (signal) => {
      rig.catalog.prepareGc = prepareGc;
      rig.nowMs += elapsedMs = 1.5 * DAY_MS;
      overwrittenAtMs = (await rig.put('name')).writtenAtMicros / 1000;
      elapsedMs++;
      return rig.catalog.prepareGc(signal);
    };
    await rig.collect();
    for (rig.nowMs -= DAY_MS / 4; await rig.catalog.get(old); await rig.collect()) rig.nowMs += DAY_MS;
    expect(rig.jobs.keptSinceMs).toBeGreaterThanOrEqual(overwrittenAtMs);
  },
);

test('after a job of release 0.1.0, history is complete from the first start of this release', async () => {
  const rig = await GcHarness.start(WEEK_OF_TRASH);
  await writeJobRecord(rig.host(), VOLUME, { id: 1, state: 'done', detail: '' });
  const upgradedAtMs = rig.nowMs;
  for (let start = 0; start < 2; start++, rig.nowMs += DAY_MS) {
    await rig.restart();
    expect(rig.jobs.keptSinceMs).toBe(upgradedAtMs);
  }
});

test('when fsck has moved the record aside, history is complete from now', async () => {
  const rig = await GcHarness.start(WEEK_OF_TRASH);
  await rig.collect();
  await rig.host().fs.rename(`${VOLUME}/gc`, `${VOLUME}/gc.damaged`);
  await rig.restart();
  expect(rig.jobs.keptSinceMs).toBe(rig.nowMs);
});
