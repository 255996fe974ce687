// The rows of a versioned bucket, for the mistakes about versions and locks. No honest coordinator removes a locked
// version, but GC and the verifier must keep one even under a removal, so these rows have such removals.

import { DAY_MS } from '../../../common/async/clock.js';
import type { StoredRow } from '../../../node/catalog/rows/row.js';
import type { GcHarness } from '../../support/gc-harness.js';

const ENABLED = { versioning: 'enabled' };

/** Adds each row to `written`. Call `removeLate` above the confirmed watermark. */
export async function writeVersions(rig: GcHarness, written: StoredRow[]) {
  const noted = (row: StoredRow) => (written.push(row), row);
  const put = async (key: string, metadata = {}) =>
    noted(await rig.put(`pail/${key}`, { metadata: { ...ENABLED, ...metadata } }));
  const remove = async ({ name, version }: StoredRow, removal = 'true') =>
    noted(await rig.delete(name, { metadata: { ...ENABLED, versionId: version, removal } }));
  /** Under a later version, so that the removal is not the name's newest row. */
  const putRemoved = async (key: string, lock: object, removal?: string) => {
    const row = await put(key, lock);
    await remove(row, removal);
    await put(key);
    return row;
  };
  const retention = (lockMode: string, days: number) => ({
    lockMode,
    lockUntilMs: String(rig.nowMs + days * DAY_MS),
  });

  noted(await rig.put('pail/history'));
  for (let version = 0; version < 2; version++) await put('history');
  noted(await rig.delete('pail/history', { metadata: ENABLED }));
  await put('history');

  await put('newest removed');
  await remove(await put('newest removed'));

  const locked = [
    await put('locked', retention('COMPLIANCE', 1)),
    await putRemoved('compliance', retention('COMPLIANCE', 1), 'bypass'),
    await putRemoved('governance', retention('GOVERNANCE', 1)),
    await putRemoved('legal hold', { legalHold: 'true' }, 'bypass'),
  ];
  const unlocked = [
    await putRemoved('bypassed', retention('GOVERNANCE', 1), 'bypass'),
    await putRemoved('run out', retention('COMPLIANCE', -1)),
  ];
  const late = await put('removed late');
  return { locked, unlocked, removeLate: () => remove(late) };
}
