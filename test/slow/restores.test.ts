// Restores on real processes, through the command. With one copy over two nodes, no other owner can cover for a mistake.

import { randomBytes } from 'node:crypto';
import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DAY_MS } from '../../common/async/clock.js';
import { conditionOf } from '../../common/resource/resource-client.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import { sharedCluster } from '../support/local-cluster.js';

const spec = { nodes: 2, replicationFactor: 1, compaction: { suspend: true } };
const cluster = sharedCluster({ spec });

async function send(method: string, name: string, body?: Buffer) {
  const response = await fetch(`${await cluster.url()}/v1/objects/${name}`, { method, body });
  await response.arrayBuffer();
  return response.status;
}

async function store(prefix: string, count: number) {
  const contents = new Map(
    Array.from({ length: count }, (_, index) => [`${prefix}-${index}`, randomBytes(2000)]),
  );
  for (const [name, bytes] of contents) expect(await send('PUT', name, bytes)).toBe(201);
  return contents;
}

async function remove(contents: Map<string, Buffer>) {
  for (const name of contents.keys()) expect(await send('DELETE', name)).toBe(204);
  return contents;
}

async function countReadable(contents: Map<string, Buffer>) {
  const statuses = await Promise.all([...contents.keys()].map((name) => send('GET', name)));
  return statuses.filter((status) => status === 200).length;
}

const run = async (...words: string[]) => (await cluster.command(...words, '--timeout', '40s')).stdout;
const now = () => formatTimestamp(cluster.nowMs());

/** Each process notices the shift in its own time. A round ends only once all of their clocks agree again. */
async function passDays(days: number) {
  cluster.shiftClock(days * DAY_MS);
  const { round } = (await cluster.status()).compaction;
  await cluster.patchSpec({ compaction: { requestedAt: now() } });
  await cluster.statusWhere(({ compaction }) => compaction.completedRound > round);
}

function rot(contents: Map<string, Buffer>) {
  const logs = [0, 1]
    .flatMap((ordinal) => [...cluster.files(ordinal).keys()])
    .filter((path) => /hashstore\/.*\.log$/.test(path));
  for (const path of logs) {
    const log = readFileSync(path);
    const file = openSync(path, 'r+');
    for (const bytes of contents.values()) {
      const at = log.indexOf(bytes);
      if (at >= 0) writeSync(file, Buffer.from([bytes[0]! ^ 1]), 0, 1, at);
    }
    closeSync(file);
  }
}

test('a bare restore says what it left and how to get it, and --since undoes deletes of any age', async () => {
  const older = await remove(await store('older', 1));
  await passDays(25);
  const newer = await remove(await store('newer', 1));
  await passDays(10);

  const said = await run('restore');
  expect([await countReadable(older), await countReadable(newer)]).toEqual([1, 0]);
  const [, command] = /Left 1 older delete alone\. To undo it too: piecestore (.*)/.exec(said) ?? [];
  expect(command, said).toBeDefined();
  expect((await cluster.command('status')).stdout).toContain(command);
  expect((await cluster.run([...command!.split(' '), '--wait'])).stdout).toContain('Undid 1 delete.');
  expect(await countReadable(newer)).toBe(1);

  await remove(newer);
  await passDays(10);
  await run('restore', '--since', '60d');
  expect(await countReadable(newer)).toBe(1);
});

test('a node that missed a restore and then a narrower one applies both', async () => {
  const contents = await remove(await store('missed', 40));
  await cluster.whileDown(1, async () => {
    for (const words of [() => [], () => ['--since', now()]]) {
      const { number } = (await cluster.status()).restore;
      await cluster.command('restore', ...words());
      await cluster.statusWhere(
        ({ restore }) => restore.number > number && `${restore.pendingNodes}` === 'demo-1',
      );
    }
  });
  await cluster.settled();
  expect(await countReadable(contents)).toBe(40);
});

test('an old manifest replays no restore, however many have run since', async () => {
  const manifest = { ...spec, restore: { requestedAt: now() } };
  await cluster.apply(manifest);
  for (let count = 0; count < 10; count++) await cluster.apply({ ...spec, restore: { requestedAt: now() } });
  const contents = await remove(await store('replayed', 1));
  const { number } = (await cluster.status()).restore;
  expect((await cluster.apply(manifest)).restore.number).toBe(number);
  expect(await countReadable(contents)).toBe(0);
});

test('a restore goes past what is lost and names it, and GC goes on', async () => {
  const rotten = await store('rotten', 16);
  await cluster.whileDown([0, 1], () => rot(rotten));
  await cluster.statusWhere(({ nodes }) => nodes.every(({ ready, inSync }) => ready && inSync));
  expect(await countReadable(rotten)).toBe(0);
  const since = now();
  await remove(rotten);
  const sound = await remove(await store('sound', 100));

  const said = await run('restore', '--since', since);
  expect(await countReadable(sound)).toBe(100);
  expect(said).toContain('Undid 100 deletes.\nCould not undo 16 deletes');
  expect(said.match(/rotten-\d+/g)!.length).toBeGreaterThanOrEqual(10);
  await run('compact');
  expect(conditionOf(await cluster.status(), 'Stalled')).toMatchObject({ status: 'False' });
});
