import { expect, test } from 'vitest';
import { recoverLostRows } from '../../../node/fsck/recover-rows.js';
import { GcHarness } from '../../support/gc-harness.js';

const RETENTION = { policy: 'versions = 1', trashDays: 7 };

function recover(
  { catalog, blobs, partitions }: GcHarness,
  options: { soleOwner: boolean; ordersWrites: boolean },
) {
  return recoverLostRows({ catalog, blobs, tenures: partitions.tenures, latestRestore: 0, ...options });
}

test.each([true, false])(
  'a recovered row is marked as copied if writes are ordered: %s',
  async (ordersWrites) => {
    const rig = await GcHarness.start(RETENTION);
    const lost = await rig.upload('name');
    await recover(rig, { soleOwner: false, ordersWrites });
    expect(await rig.rows()).toEqual([ordersWrites ? { ...lost, copied: true } : lost]);
  },
);

test.each([true, false])('the note of a write that lost hides no row, soleOwner: %s', async (soleOwner) => {
  const rig = await GcHarness.start(RETENTION);
  const first = await rig.put('name');
  const winner = await rig.put('name', { parent: first.version });
  const loser = await rig.upload('name', { parent: first.version });
  await recover(rig, { soleOwner, ordersWrites: true });
  const recovered = soleOwner ? [{ ...loser, parent: undefined, copied: true }] : [];
  expect(await rig.rows()).toEqual([...recovered, winner, first]);
});

test('among other owners a recovered row keeps its parent', async () => {
  const rig = await GcHarness.start(RETENTION);
  const first = await rig.put('name');
  const lost = await rig.upload('name', { parent: first.version });
  await recover(rig, { soleOwner: false, ordersWrites: true });
  expect(await rig.rows()).toEqual([{ ...lost, copied: true }, first]);
});

test('a version that was removed and dropped stays away, though another version keeps its blob', async () => {
  const rig = await GcHarness.start(RETENTION);
  const { blobs, metadata } = await rig.upload('name', { metadata: { versioning: 'enabled' } });
  const reverted = await rig.put('name', { blobs, metadata });
  await recover(rig, { soleOwner: true, ordersWrites: true });
  expect(await rig.rows()).toEqual([reverted]);
});
