import { expect, test } from 'vitest';
import { makeVersion, type StoredRow } from '../../node/catalog/rows/row.js';
import { story } from '../simulation/story.js';

const ROWS = 1_000_000;
const BATCH = 10_000;

test(
  'comparing two million-row replicas that differ in ten rows moves kilobytes',
  story({ nodes: 2 }, async ({ node, world, recover, eventually }) => {
    for (const ordinal of [0, 1]) {
      node(ordinal).tuning = undefined;
      node(ordinal).kill();
    }
    await recover();
    // No round gets through meanwhile, so every row is still above the watermark and has to be compared.
    world.network.intercept = () => true;
    const micros = world.time.nowMs() * 1000;
    const rowAt = (index: number): StoredRow => ({
      space: 'link',
      name: `link-${String(index).padStart(7, '0')}`,
      version: makeVersion(micros + index, Buffer.alloc(5)),
      writtenAtMicros: micros,
      deleted: false,
      sizeBytes: 0,
      sha256: '',
      blobs: [],
      metadata: {},
      tenure: 0,
    });
    for (let start = 0; start < ROWS; start += BATCH) {
      const rows = Array.from({ length: BATCH }, (_, offset) => rowAt(start + offset));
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
