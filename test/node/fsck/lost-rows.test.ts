import { expect, test } from 'vitest';
import { recoverLostRows } from '../../../node/fsck/lost-rows.js';
import { GcRig } from '../../support/gc-rig.js';

const RETENTION = { policy: 'versions = 1', trashDays: 7 };

function recover({ catalog, blobs, partitions }: GcRig, options: { alone: boolean; ordersWrites: boolean }) {
  return recoverLostRows({ catalog, blobs, tenures: partitions.tenures, latestRestore: 0, ...options });
}

test.each([true, false])(
  'a recovered row is marked as copied if writes are ordered: %s',
  async (ordersWrites) => {
    const rig = await GcRig.start(RETENTION);
    const lost = await rig.upload('name');
    await recover(rig, { alone: false, ordersWrites });
    expect(await rig.rows()).toEqual([ordersWrites ? { ...lost, copied: true } : lost]);
  },
);

test.each([true, false])('the note of a write that lost hides no row, alone: %s', async (alone) => {
  const rig = await GcRig.start(RETENTION);
  const first = await rig.put('name');
  const winner = await rig.put('name', { parent: first.version });
  const loser = await rig.upload('name', { parent: first.version });
  await recover(rig, { alone, ordersWrites: true });
  const recovered = alone ? [{ ...loser, parent: undefined, copied: true }] : [];
  expect(await rig.rows()).toEqual([...recovered, winner, first]);
});

test('among other owners a recovered row keeps its parent', async () => {
  const rig = await GcRig.start(RETENTION);
  const first = await rig.put('name');
  const lost = await rig.upload('name', { parent: first.version });
  await recover(rig, { alone: false, ordersWrites: true });
  expect(await rig.rows()).toEqual([{ ...lost, copied: true }, first]);
});
