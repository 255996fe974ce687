import { expect, test } from 'vitest';
import { versionMicros } from '../../node/catalog/rows/row.js';
import { story } from '../simulation/story.js';
import { rowAt } from '../support/policies.js';

const ROWS = 1_000_000;
const BATCH = 10_000;

test(
  'comparing two million-row replicas that differ in ten rows moves kilobytes',
  story({ nodes: 2 }, async ({ node, world, put, recover, eventually }) => {
    for (const ordinal of [0, 1]) {
      node(ordinal).tuning = undefined;
      node(ordinal).kill();
    }
    await recover();
    // After a crash, versions and the watermark may be ahead of the clock.
    const micros = versionMicros((await put('first')).version) + 1_000_000;
    await world.time.sleep(100);
    // No round gets through meanwhile, so every row is still above the watermark and has to be compared.
    world.network.intercept = () => true;
    for (let start = 0; start < ROWS; start += BATCH) {
      const rows = Array.from({ length: BATCH }, (_, offset) => start + offset).map((index) =>
        rowAt(micros + index, { space: 'link', name: `link-${String(index).padStart(7, '0')}` }),
      );
      await node(0).writer!.catalog.put(rows);
      await node(1).writer!.catalog.put(start % (ROWS / 10) === 0 ? rows.slice(1) : rows);
    }

    const before = world.network.bytesSent;
    world.network.intercept = (from) => from === 'demo-0';
    await eventually(() => expect(node(1).writer?.counters.repairedRows).toBe(10));
    const movedBytes = world.network.bytesSent - before;
    console.log(`${movedBytes} bytes moved`);
    expect(movedBytes).toBeLessThan(100_000);
  }),
  600_000,
);
