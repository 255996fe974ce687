import { expect, test } from 'vitest';
import { DAY_MS } from '../../common/async/clock.js';
import { GcHarness } from '../support/gc-harness.js';
import { cutPowerDuring } from '../support/power-cuts.js';
import { SoleNode } from '../support/sole-node.js';

/** A node on which the next job has rows and blobs to keep, to trash and to drop. */
async function readyToCollect() {
  const rig = await GcHarness.start({ policy: 'versions = 1', trashDays: 1 });
  const due = [await rig.put('overwritten'), await rig.put('deleted')];
  const fresh = await rig.put('overwritten');
  await rig.delete('deleted');
  await rig.collect();
  rig.nowMs += 2 * DAY_MS;
  const current = [await rig.put('kept'), await rig.put('overwritten')];
  return { rig, due, fresh, current };
}

test('a power cut at any change in a job, its verification or the recovery loses nothing and rejects nothing', async () => {
  let [change, recoveriesCut] = [0, 0];
  for (let cut = true; cut;) {
    const { rig, due, fresh, current } = await readyToCollect();
    cut = await cutPowerDuring(rig.disk, ++change, async () => {
      await rig.startJob({ round: 0 });
      await rig.jobEnded();
      await rig.verifier.drain();
    });
    // Each recovery gets one change further than the one before, which it has to recover from too.
    for (let next = 1, again = true; again; next++) {
      let recovery: Promise<unknown> | undefined;
      again = await cutPowerDuring(
        rig.disk,
        next,
        () => (recovery = rig.restart().then(() => rig.verifier.drain())),
      );
      await recovery?.catch(() => undefined);
      if (again) recoveriesCut++;
    }

    for (const row of current) expect(await rig.catalog.newest(row, 0)).toEqual(row);
    expect(await rig.catalog.get(fresh)).toBeDefined();
    expect((await rig.catalog.newest(due[1]!, 0))?.deleted).not.toBe(false);
    await rig.expectEveryValueReadable();

    await rig.collect({ round: 0 });
    const places = await Promise.all([...current, fresh, ...due].map((row) => rig.blobOf(row)));
    expect(places, `cut ${change}`).toEqual(['live', 'live', 'trash', 'gone', 'gone']);
    expect([rig.verifier.report().rejection, (await rig.rows()).length]).toEqual([undefined, 3]);
    await rig.expectSpaceToAddUp();
    await rig.stop();
  }
  expect(Math.min(change, recoveriesCut)).toBeGreaterThan(50);
});

test('after a power cut at any change in a restore, all of the trash comes back and outlives the next job', async () => {
  let change = 0;
  for (let cut = true; cut;) {
    const node = await SoleNode.start();
    const names = ['in trash', 'also in trash', 'just deleted'];
    for (const name of names) await node.put(name);
    for (const name of names.slice(0, 2)) await node.delete(name);
    await node.collect();
    node.nowMs += 30 * DAY_MS;
    await node.delete('just deleted');
    cut = await cutPowerDuring(node.disk, ++change, () => node.beginRestore().then(() => node.restored()));
    await node.stop();
    await node.start();
    await node.restored();
    for (let job = 0; job < 2; job++, node.nowMs += 8 * DAY_MS) await node.collect();
    for (const name of names) expect(await node.get(name), `cut ${change}`).toBe(`the bytes of ${name}`);
    expect(node.verifier.report().rejection).toBeUndefined();
    await node.stop();
  }
  expect(change).toBeGreaterThan(10);
});
