// Random operations on a hashstore and on a map, with power cuts between and within them.

import { expect } from 'vitest';
import { DAY_MS } from '../../../common/async/clock.js';
import { cutPowerDuring } from '../../support/power-cuts.js';
import { diskError } from '../../support/simulated-file-system.js';
import { HashstoreHarness, range, TINY } from './harness.js';

/** With faults, a blob that is free to go may be in any state. Without, each has exactly one. */
export async function runModel(seed: number, operations: number, faults: boolean) {
  const rig = await HashstoreHarness.start({ ...TINY, checkpointRecords: [4, 40][seed % 2] }, seed);
  const { random } = rig;
  /** By id: the day on which it was trashed, or null while it is live. */
  const model = new Map<number, number | null>();
  let restored = false;
  const someIds = () => range(1 + random.below(12)).map(() => random.below(400));

  const put = async () => {
    const ids = someIds();
    for (const id of ids) rig.livenesses.delete(id);
    const puts = ids.map(async (id) => {
      await (random.chance(0.2) ? rig.stream(id) : rig.put([id]));
      model.set(id, null);
    });
    // One that fails must not leave the others running into the next operation.
    await Promise.allSettled(puts);
    await Promise.all(puts);
  };
  const condemn = async () => {
    const ids = someIds().concat(someIds());
    rig.condemn(ids, random.pick(['held', 'unreferenced', 'unreferenced'] as const));
    if (faults) for (const id of ids) model.delete(id);
  };
  const collect = async () => {
    await rig.compact({ thorough: random.chance(0.5) });
    const today = Math.floor(rig.nowMs / DAY_MS);
    for (const [id, day] of model) {
      const [liveness = 'live', since] = [rig.livenesses.get(id), restored ? today : (day ?? today)];
      if (liveness === 'unreferenced' && (rig.trashDays === 0 || today > since + rig.trashDays))
        model.delete(id);
      else model.set(id, liveness === 'live' ? null : since);
    }
    restored = false;
  };
  const passTime = async () => {
    rig.nowMs += 1 + random.below(2 * DAY_MS);
    rig.trashDays = random.below(3);
    if (random.chance(0.2)) [rig.lastRestoreMs, restored] = [rig.nowMs, true];
  };
  const cutPower = async () => (rig.disk.cutPower(random), rig.restart());
  const compare = async () => {
    for (const id of range(400)) {
      const [state, day] = [await rig.stateOf(id), model.get(id)];
      const wanted = day === undefined ? 'gone' : day === null ? 'live' : 'trash';
      if (faults ? day !== undefined && state === 'gone' : state !== wanted)
        expect.fail(`blob ${id} is ${state}, not ${wanted}`);
    }
  };

  for (let count = 0; count < operations; count++) {
    const operation = random.pick([
      put,
      put,
      put,
      condemn,
      condemn,
      collect,
      passTime,
      cutPower,
      () => rig.restart(),
    ]);
    if (!faults || operation === cutPower) await operation();
    else if (random.chance(0.5)) {
      if (await cutPowerDuring(rig.disk, 1 + random.below(30), () => random.pick([put, collect])()))
        await rig.restart();
    } else {
      rig.disk.before = (_, path) => {
        if (path.includes('hashstore') && random.chance(0.03))
          throw diskError(random.pick(['EIO', 'ENOSPC']), path);
      };
      await random
        .pick([put, put, condemn, collect])()
        .catch((error) => expect(error.message).toMatch(/simulated|damaged/));
      rig.disk.before = () => undefined;
    }
    if (count % 10 === 0) await compare();
  }
  await collect();
  await rig.collect();
  await compare();
  await rig.expectSpaceToAddUp();
  if (!faults) expect(rig.db.stats()).toMatchObject({ records: model.size, rebuilds: 0 });
}
