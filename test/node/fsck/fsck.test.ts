import { describe, expect, test } from 'vitest';
import { DAY_MS } from '../../../common/async/clock.js';
import { readDocument, writeDocument } from '../../../node/disk/document.js';
import { NewerFormatError } from '../../../node/disk/errors.js';
import { withFile } from '../../../node/disk/file-system.js';
import { readPartitions } from '../../../node/disk/partition-state.js';
import { fsck } from '../../../node/fsck/fsck.js';
import { BACKFILL_FORMAT } from '../../../node/replication/repair/backfill.js';
import { VOLUME } from '../../support/gc-harness.js';
import { cutPowerDuring } from '../../support/power-cuts.js';
import { SoleNode } from '../../support/sole-node.js';

const NAMES = Array.from({ length: 40 }, (_, index) => `name-${index}`);
const TABLES = /^hashstore\/.*table/;

/** It has current and old versions, an object in trash, and rows both in tables and in the write-ahead log. */
async function stoppedNode(names = NAMES, featureLevel?: number) {
  const node = await SoleNode.start();
  node.featureLevel = featureLevel;
  await node.direct();
  for (const name of [names[0]!, 'deleted']) await node.put(name, 'an old version');
  await node.delete('deleted');
  for (const name of names.slice(0, -2)) await node.put(name);
  await node.collect();
  for (const name of names.slice(-2)) await node.put(name);
  await node.stop();
  return node;
}

const check = (node: SoleNode, repair = false) => fsck(VOLUME, { repair, host: node.host() });
const copyOf = (node: SoleNode) =>
  new Map([...node.files()].map(([path, bytes]) => [path, bytes.toString('hex')]));

/** Durably. No bytes removes the file. */
async function damage(
  node: SoleNode,
  pattern: RegExp,
  edit: (bytes: Buffer) => Buffer | undefined,
  limit = Infinity,
) {
  const { fs } = node.host();
  const files = [...node.files(pattern)].slice(0, limit);
  expect(files).not.toEqual([]);
  for (const [path, bytes] of files) {
    const [at, edited] = [`${VOLUME}/${path}`, edit(Buffer.from(bytes))];
    if (edited) await withFile(fs, at, 'create', (file) => file.write([edited], 0).then(() => file.sync()));
    else await fs.unlink(at);
    await fs.syncDirectory(at.slice(0, at.lastIndexOf('/')));
  }
  return files.map(([path]) => path);
}

const remove = () => undefined;
const zero = (bytes: Buffer) => bytes.fill(0);
const halve = (bytes: Buffer) => bytes.subarray(0, bytes.length >> 1);
const flip = (bytes: Buffer, at = bytes.length >> 2) => ((bytes[at]! ^= 1), bytes);

/** Every object is served and survives GC, and the deleted one stays deleted until a restore. */
async function expectWhole(node: SoleNode, names = NAMES) {
  await node.start();
  await node.collect();
  for (const name of names) expect(await node.get(name)).toBe(`the bytes of ${name}`);
  expect(await node.get('deleted')).toBe('gone');
  await node.beginRestore();
  await node.restored();
  for (let job = 0; job < 2; job++, node.nowMs += 8 * DAY_MS) await node.collect();
  expect(await node.get('deleted')).toBe('an old version');
  for (const name of names) expect(await node.get(name)).toBe(`the bytes of ${name}`);
  await node.stop();
  expect((await check(node)).findings).toEqual([]);
}

test('a sound volume has no findings, also after a power cut, and is left as it is', async () => {
  const node = await stoppedNode();
  node.disk.cutPower();
  const before = copyOf(node);
  for (const repair of [false, true]) {
    const report = { checked: { rows: 43, blobs: 42 }, findings: [], omittedFindings: 0, unrecovered: [] };
    expect(await check(node, repair)).toEqual(report);
  }
  expect(copyOf(node)).toEqual(before);
});

test('a volume in use, a folder that is none, and a newer format are refused', async () => {
  const node = await SoleNode.start();
  await expect(check(node)).rejects.toThrow('/volume is in use by a writer');
  await node.writer.close();
  await expect(check(node)).rejects.toThrow('/volume is in use by a verifier');
  await node.stop();
  await expect(fsck('/elsewhere', { host: node.host() })).rejects.toThrow(
    "/elsewhere is not a node's volume",
  );
  await damage(node, /^partitions$/, (bytes) => Buffer.from(String(bytes).replace(' 1 ', ' 2 ')));
  const before = copyOf(node);
  await expect(check(node, true)).rejects.toThrow(NewerFormatError);
  expect(copyOf(node)).toEqual(before);
});

describe('damage is named without a change, and repaired without an unlink:', () => {
  test.each([
    ['a table of the catalog with a flipped bit', /^catalog\/.*table$/, flip, 1],
    ['a table of the catalog that is missing', /^catalog\/.*table$/, remove, 1],
    ['zeroed tables of the catalog', /^catalog\/.*table$/, zero, Infinity],
    ['a write-ahead log with a flipped bit', /^catalog\/.*wal$/, flip, Infinity],
    ['a missing manifest', /^catalog\/manifest$/, remove, 1],
    ['a catalog that is gone', /^catalog\//, remove, Infinity],
    ['missing hash tables', TABLES, remove, Infinity],
    ['zeroed hash tables', TABLES, zero, Infinity],
    ['truncated hash tables', TABLES, halve, Infinity],
    ['a missing identity', /^identity$/, remove, 1],
    ['a missing partitions file', /^partitions$/, remove, 1],
    [
      'every state file at once',
      /^(partitions|directive|gc|scrub|verifier\/(tally|directive))$/,
      halve,
      Infinity,
    ],
  ])('%s', async (_, pattern, edit, limit) => {
    const node = await stoppedNode();
    const paths = await damage(node, pattern, edit, limit);
    const before = copyOf(node);
    const { findings } = await check(node);
    expect(findings.filter(({ path }) => paths.some((each) => each.startsWith(path)))).not.toEqual([]);
    expect(copyOf(node)).toEqual(before);

    const repaired = await check(node, true);
    expect(repaired.findings).toEqual(findings.map((finding) => ({ ...finding, repaired: true })));
    const dataFiles = [...before.keys()].filter((path) => /^(catalog|hashstore)\//.test(path));
    expect([...node.files().keys()]).toEqual(expect.arrayContaining(dataFiles));
    await expectWhole(node);
  });
});

test('a damaged record of the blobs that are yet to be copied is replaced by one that covers every row', async () => {
  const node = await stoppedNode();
  const [{ fs }, path] = [node.host(), `${VOLUME}/backfill`];
  await writeDocument(fs, path, BACKFILL_FORMAT, { aboveMicros: 1000 });
  await damage(node, /^backfill$/, halve);
  expect((await check(node, true)).findings).toMatchObject([{ path: 'backfill', repaired: true }]);
  expect(await readDocument(fs, path, BACKFILL_FORMAT)).toEqual({ aboveMicros: 0 });
  await expectWhole(node);
});

test('a repair that may have lost rows takes the node out of sync, and says what can have come back', async () => {
  const node = await stoppedNode();
  await node.start();
  await node.delete('name-1');
  await node.stop();
  await damage(node, /^catalog\//, remove);
  const { unrecovered } = await check(node, true);
  expect(unrecovered.join(' ')).toMatch(/logs: 42\..*only owner.*deleted .* may be back/);
  const { inSync, watermarksMicros } = await readPartitions(node.host().fs, VOLUME);
  expect([new Set(inSync), new Set(watermarksMicros)]).toEqual([new Set([false]), new Set([0])]);
  await expectWhole(node);
});

test('a repair at feature level 2 keeps the level and the ceiling, and its rows are served', async () => {
  const node = await stoppedNode(NAMES, 2);
  const { ceilingMicros } = await readPartitions(node.host().fs, VOLUME);
  expect(ceilingMicros).toBeGreaterThan(0);
  await damage(node, /^catalog\//, remove);
  await check(node, true);
  expect(await readPartitions(node.host().fs, VOLUME)).toMatchObject({ ceilingMicros });
  const headers = [...node.files(/directive$/).values()].map((bytes) => String(bytes).split(' ')[2]);
  expect(headers).toEqual(['2', '2']);
  await expectWhole(node);
});

test('once the partitions file is lost at feature level 2, no older row counts as accepted', async () => {
  const node = await stoppedNode(NAMES, 2);
  await damage(node, /^partitions$/, remove);
  await check(node, true);
  const { acceptedAboveMicros } = await readPartitions(node.host().fs, VOLUME);
  expect(acceptedAboveMicros).toBeGreaterThanOrEqual(node.nowMs * 1000);
  await expectWhole(node);
});

test('a version whose bytes have rotted is named, and stays a finding', async () => {
  const node = await stoppedNode();
  const content = 'the bytes of name-7';
  await damage(node, /^hashstore\//, (bytes) =>
    bytes.includes(content) ? flip(bytes, bytes.indexOf(content)) : bytes,
  );
  const { findings, unrecovered } = await check(node, true);
  expect(findings).toContainEqual({
    path: 'hashstore',
    problem: expect.stringMatching(/^version \w{24} of object "name-7" has lost its bytes$/),
    repaired: false,
  });
  expect(unrecovered).toEqual([expect.stringContaining('lost here: 1. This node is the only owner')]);

  await node.start();
  await node.put('name-7');
  await node.stop();
  await expectWhole(node);
});

test('after a power cut at any change in a repair, no writer starts until another has finished it', async () => {
  const names = NAMES.slice(0, 4);
  let change = 0;
  for (let cut = true; cut;) {
    const node = await stoppedNode(names);
    await damage(node, /^catalog\/.*table$/, zero);
    cut = await cutPowerDuring(node.disk, ++change, () => check(node, true));
    if (node.files(/^repairing$/).size > 0) await expect(node.start()).rejects.toThrow('was cut short');
    expect((await check(node, true)).findings.filter(({ repaired }) => !repaired)).toEqual([]);
    await expectWhole(node, names);
  }
  expect(change).toBeGreaterThan(10);
});
