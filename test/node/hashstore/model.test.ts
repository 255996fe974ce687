import { expect, test } from 'vitest';
import { cutPowerDuring } from '../../support/power-cuts.js';
import { HashstoreHarness, range, TINY } from './harness.js';
import { runModel } from './model.js';

test.each(range(4))('agrees with a map, and the verifier with every step: seed %i', (seed) =>
  runModel(seed, 150, false),
);

// It waits out real pauses after each failure, so further seeds are in the slow suite.
test('loses nothing to failing calls and power cuts', () => runModel(0, 150, true));

test('a power cut at any change in commits, checkpoints, growth or the recovery loses no acknowledged blob', async () => {
  let change = 0;
  for (let cut = true; cut;) {
    const rig = await HashstoreHarness.start({ ...TINY, checkpointRecords: 25 });
    const acknowledged: number[] = [];
    cut = await cutPowerDuring(rig.disk, ++change, async () => {
      for (let id = 0; id < 156; id += 13) {
        await Promise.all([rig.put(range(12, id)), rig.stream(id + 12)]);
        acknowledged.push(...range(13, id));
      }
    });
    if (cut) await cutPowerDuring(rig.disk, 1 + (change % 9), () => rig.restart());
    await rig.restart();
    await rig.expectAll(acknowledged, 'live');
    await rig.collect();
    const states = await Promise.all(range(156).map((id) => rig.stateOf(id)));
    expect(rig.db.stats()).toMatchObject({
      records: states.filter((state) => state === 'live').length,
      rebuilds: 0,
    });
    await rig.expectSpaceToAddUp();
    await rig.stop();
  }
  expect(change).toBeGreaterThan(100);
});
