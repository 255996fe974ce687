// GC jobs on a disk that is full, failing or stuck, and over a history too long to hold.

import { expect, test } from 'vitest';
import { DAY_MS } from '../../../common/async/clock.js';
import { writerMetrics } from '../../../node/metrics/writer.js';
import { GcHarness } from '../../support/gc-harness.js';
import { drained } from '../../support/receipt-loop.js';
import { diskError } from '../../support/simulated-file-system.js';
import { SoleNode } from '../../support/sole-node.js';

const NO_TRASH = { policy: 'versions = 1', trashDays: 0 };

test('with writes refused for want of space, deleting and compacting frees it', async () => {
  const node = await SoleNode.start(NO_TRASH);
  node.disk.capacityBytes = 8 << 20;
  const content = (index: number) => String(index).padEnd(20_000, '.');
  const put = (index: number) => node.put(`name-${index}`, content(index));
  let count = 0;
  const fill = async () => {
    for (;;) await put(count).then(() => count++);
  };
  await expect(fill()).rejects.toThrow(/full|space/);
  const [full, fullBytes] = [count, node.disk.usedBytes()];
  for (let index = 0; index < full; index += 2) await node.delete(`name-${index}`);
  await node.collect();
  expect(node.disk.usedBytes()).toBeLessThan(fullBytes * 0.6);
  for (let index = 1; index < full; index += 2) expect(await node.get(`name-${index}`)).toBe(content(index));
  await expect(fill()).rejects.toThrow(/full|space/);
  expect(count - full).toBeGreaterThan(full * 0.4);
});

test.each(['ENOSPC', 'EIO'])(
  'jobs that fail with %s at one write after another leave no litter',
  async (code) => {
    const rig = await GcHarness.start(NO_TRASH);
    for (let index = 0; index < 40; index++) await rig.put(`name-${index % 20}`, { sizeBytes: 1000 });
    await rig.catalog.flush();
    await rig.settle();
    const sizeBytes = () => rig.sizeBytes('catalog') + rig.sizeBytes('hashstore');
    const beforeBytes = sizeBytes();
    let failures = 0;
    for (let state, failAt = 1; state !== 'done'; failAt++) {
      // The same place fails several times over, which is what would pile up.
      let writes = 0;
      rig.disk.before = (operation, path) => {
        const counts = operation === 'write' && !path.includes('/verifier/');
        if (counts && ++writes === Math.ceil(failAt / 4)) throw diskError(code, path);
      };
      await rig.startJob();
      ({ state } = await rig.jobEnded());
      rig.disk.before = () => undefined;
      if (state === 'failed') failures++;
      await drained(rig.verifier);
      expect(sizeBytes()).toBeLessThanOrEqual(beforeBytes);
      await rig.expectEveryValueReadable();
    }
    expect(failures).toBeGreaterThanOrEqual(20);
    await rig.collect();
    await rig.expectSpaceToAddUp();
    expect([(await rig.rows()).length, rig.verifier.report().rejection]).toEqual([20, undefined]);
  },
);

test('reads, listings, reports and metrics answer with a job paused before each of its changes to the disk', async () => {
  const node = await SoleNode.start(NO_TRASH);
  const { registry } = writerMetrics(node.writer);
  for (let index = 0; index < 20; index++) await node.put(`name-${index % 10}`);
  const answers: unknown[] = [];
  node.disk.before = async (operation) => {
    if (operation === 'read' || operation === 'open') return;
    const name = `name-${answers.length % 10}`;
    const [content, listing, report, metrics] = await Promise.all([
      node.get(name),
      node.writer.coordinator.list('object', { limit: 100 }),
      node.writer.report(),
      registry.metrics(),
    ]);
    answers.push([
      content === `the bytes of ${name}`,
      listing.rows.length,
      report.problem,
      metrics.includes('piecestore_'),
    ]);
  };
  await node.collect();
  node.disk.before = () => undefined;
  expect(answers.length).toBeGreaterThan(50);
  expect(answers).toEqual(answers.map(() => [true, 10, undefined, true]));
});

test('a long history is collected a slice at a time, to the same end', async () => {
  const rig = await GcHarness.start({ policy: 'versions = 30', trashDays: 1 });
  const rows = [];
  for (let index = 0; index < 1200; index++) rows.unshift(rig.nextRow('busy', { deleted: index % 3 === 1 }));
  await rig.catalog.put(rows);
  const neighbours = [await rig.put('a'), await rig.put('z')];
  let longest = 0;
  rig.tamper.collect = (options) =>
    rig.catalog.collect({
      ...options,
      compactionFilter: (history, slice) => (
        (longest = Math.max(longest, history.length)),
        options.compactionFilter(history, slice)
      ),
    });
  await rig.collect();
  const shown = (await rig.rows()).filter((row) => row.name === 'busy' && !row.deleted && !row.trashed);
  expect(shown).toEqual(rows.slice(0, 30).filter((row) => !row.deleted));
  // A tombstone at the edge of a slice is flagged only once it is in the last, and waits its own days from then.
  for (let job = 0; (await rig.rows()).length > 32; job++) {
    expect(job).toBeLessThan(3);
    rig.nowMs += 2 * DAY_MS;
    await rig.collect();
  }
  expect(await rig.rows()).toEqual([neighbours[0], ...rows.slice(0, 30), neighbours[1]]);
  expect(longest).toBeLessThanOrEqual(100);
});
