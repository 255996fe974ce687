import { expect, test } from 'vitest';
import { blobOf, ownedRowsOf } from '../../../simulation/audit.js';
import { names, story } from '../../../simulation/story.js';

test(
  'a flipped byte is never served, and the read that meets it has it repaired',
  story({}, async ({ node, put, get, rot, eventually, sleep }) => {
    const { blobs } = await put('a');
    await sleep(100);
    rot(1, 'content of a');
    expect(await get('a', 1)).toBe('content of a');
    await eventually(async () => expect(String(await blobOf(node(1), blobs[0]!.key))).toBe('content of a'));
  }),
);

test(
  'the scrub finds and repairs a blob that nobody reads',
  story({}, async ({ node, put, rot, eventually, passDays, sleep }) => {
    const { blobs } = await put('cold');
    await sleep(10_000);
    rot(2, 'content of cold');
    passDays(8);
    await eventually(() => expect(node(2).writer?.counters.healedBlobs).toBe(1));
    expect(String(await blobOf(node(2), blobs[0]!.key))).toBe('content of cold');
  }),
);

test(
  'the scrub finds a damaged catalog table, and the rows come back from the other owners',
  story({}, async ({ cluster, node, putAll, passDays, eventually, recover }) => {
    await putAll(names(60));
    await cluster.compact();
    const tables = [...node(1).disk.files()].filter(([path]) => /catalog\/.*\.table$/.test(path));
    expect(tables).not.toEqual([]);
    tables[0]![1][40]! ^= 1;
    passDays(8);
    await eventually(() => expect(node(1).writer?.counters.repairedRows).toBeGreaterThan(0));
    await recover();
    expect(await ownedRowsOf(node(1))).toHaveLength(60);
  }),
);

test(
  'the scrub keeps to the rate limit, and a restart does not begin it again',
  story({ nodes: 1, repair: { bytesPerSecond: 20_000 } }, async ({ node, put, passDays, sleep }) => {
    await Promise.all(names(60).map((name) => put(name, Buffer.alloc(1000))));
    await sleep(1000);
    node(0).kill();
    passDays(8);
    await sleep(35_000);
    const before = node(0).writer!.counters.scrubbedBytes;
    expect(before).toBeGreaterThan(10_000);
    expect(before).toBeLessThan(50_000);
    node(0).kill();
    await sleep(120_000);
    const after = node(0).writer!.counters.scrubbedBytes;
    expect(after).toBeLessThan(50_000);
    expect(before + after).toBeGreaterThanOrEqual(60_000);
  }),
);

test(
  'what cannot be repaired stays listed across a restart, until it is put again',
  story({ nodes: 1 }, async ({ node, put, get, rot, condition, eventually, recover, sleep }) => {
    await put('a');
    rot(0, 'content of a');
    expect(await get('a')).toBe('damaged');
    await eventually(() => expect(condition('Replicated').reason).toBe('Damaged'));
    node(0).kill();
    await sleep(20_000);
    expect(condition('Replicated').reason).toBe('Damaged');
    await put('a');
    await recover();
    expect(await get('a')).toBe('content of a');
  }),
);
