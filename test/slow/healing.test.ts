// Real processes heal, grow and shrink under a checked load, of which no request may fail or be answered wrongly.

import { randomBytes } from 'node:crypto';
import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { DAY_MS } from '../../common/async/clock.js';
import { CheckedLoad, type LoadOptions } from '../support/checked-load.js';
import { eventually } from '../support/eventually.js';
import { type LocalCluster, ownCluster } from '../support/local-cluster.js';
import { conditionIs } from '../support/test-cluster.js';

const gc = { policy: 'versions = 1', trashDays: 7 };
const BLOB_BYTES = 1 << 20;

async function underLoad(
  cluster: LocalCluster,
  work: (load: CheckedLoad) => Promise<unknown>,
  options: Partial<LoadOptions> = {},
) {
  const load = new CheckedLoad({ urls: () => cluster.urls(3), requestsPerSecond: 50, ...options });
  onTestFinished(() => load.cancel());
  await load.advance(100);
  await work(load);
  await load.advance(50);
  expect((await load.stop()).failures).toEqual([]);
}

async function send(cluster: LocalCluster, ordinal: number, method: string, name: string, body?: Buffer) {
  const response = await fetch(`${await cluster.url(ordinal)}/v1/objects/${name}`, { method, body });
  return {
    status: response.status,
    headers: response.headers,
    bytes: Buffer.from(await response.arrayBuffer()),
  };
}

async function store(cluster: LocalCluster, count: number, sizeBytes: number) {
  const contents = new Map(
    Array.from({ length: count }, (_, index) => [`kept-${index}`, randomBytes(sizeBytes)]),
  );
  for (const [name, bytes] of contents) expect((await send(cluster, 0, 'PUT', name, bytes)).status).toBe(201);
  return contents;
}

async function expectStored(cluster: LocalCluster, ordinal: number, contents: Map<string, Buffer>) {
  for (const [name, bytes] of contents)
    expect((await send(cluster, ordinal, 'GET', name)).bytes.equals(bytes), name).toBe(true);
}

/** The logs that hold these bytes, and where. */
function copiesOf(cluster: LocalCluster, ordinal: number, bytes: Buffer) {
  return [...cluster.files(ordinal).keys()]
    .filter((path) => /hashstore\/.*\.log$/.test(path))
    .map((path) => ({ path, at: readFileSync(path).indexOf(bytes.subarray(0, 1000)) }))
    .filter(({ at }) => at >= 0);
}

test('3 to 5 to 3 to 5 nodes, with the trash going along', async () => {
  const cluster = await ownCluster({ spec: { nodes: 3, gc } });
  const contents = await store(cluster, 200, 2000);
  for (let index = 0; index < 50; index++) await send(cluster, 1, 'DELETE', `kept-${index}`);
  await cluster.command('compact', '--wait');
  await underLoad(cluster, async (load) => {
    for (const nodes of [5, 3, 5]) {
      expect(await cluster.apply({ nodes, gc })).toMatchObject({
        replicas: nodes,
        layout: { current: { nodes } },
      });
      await load.advance(50);
    }
  });
  expect((await send(cluster, 4, 'GET', 'kept-0')).status).toBe(410);
  await cluster.command('restore', '--wait');
  await expectStored(cluster, 4, contents);
});

test('a node is wiped and refilled, and then each of the others', async () => {
  const cluster = await ownCluster({ spec: { nodes: 3 } });
  const contents = await store(cluster, 20, BLOB_BYTES);
  await underLoad(cluster, async () => {
    for (const ordinal of [0, 1, 2]) {
      await cluster.wipe(ordinal);
      await cluster.settled();
      expect(await cluster.diskBytes(ordinal)).toBeGreaterThan(20 * BLOB_BYTES);
    }
  });
  await expectStored(cluster, 0, contents);
});

test('a node that missed a delete for longer than trashDays brings nothing back, and then all free the space', async () => {
  const cluster = await ownCluster({ spec: { nodes: 3, gc } });
  const contents = await store(cluster, 5, BLOB_BYTES);
  /** The first round trashes, and the second may drop. */
  const collectTwiceEightDaysApart = async (away: string[]) => {
    for (let count = 0; count < 2; count++) {
      cluster.shiftClock(8 * DAY_MS);
      const { handled } = (await cluster.status()).compaction;
      await cluster.patchSpec({ compaction: { requestedAt: new Date(cluster.nowMs()).toISOString() } });
      await cluster.statusWhere(
        ({ compaction }) =>
          compaction.handled.length > handled.length && `${compaction.pendingNodes}` === `${away}`,
      );
    }
  };
  await underLoad(cluster, async () => {
    await cluster.whileDown(2, async () => {
      for (const name of contents.keys()) await send(cluster, 0, 'DELETE', name);
      await collectTwiceEightDaysApart(['demo-2']);
      await cluster.statusWhere(({ nodes }) => nodes[0]!.space!.trashBytes > 5 * BLOB_BYTES);
    });
    await cluster.settled();
    for (const name of contents.keys())
      expect([404, 410]).toContain((await send(cluster, 2, 'GET', name)).status);
    await collectTwiceEightDaysApart([]);
  });
  for (const ordinal of [0, 1, 2]) {
    await eventually(() =>
      expect([...contents.values()].flatMap((bytes) => copiesOf(cluster, ordinal, bytes))).toEqual([]),
    );
    expect((await send(cluster, ordinal, 'GET', 'kept-0')).status).toBe(404);
  }
});

test('a node that is down during a restore is listed as pending, and applies it on its return', async () => {
  const cluster = await ownCluster({ spec: { nodes: 3, gc } });
  const contents = await store(cluster, 5, BLOB_BYTES);
  for (const name of contents.keys()) await send(cluster, 0, 'DELETE', name);
  await cluster.command('compact', '--wait');
  const work = async () => {
    await cluster.whileDown(2, async () => {
      await cluster.command('restore');
      await cluster.statusWhere(
        ({ restore }) => restore.number === 1 && restore.pendingNodes.join() === 'demo-2',
      );
      await expectStored(cluster, 0, contents);
    });
    await cluster.statusWhere(({ restore }) => restore.pendingNodes.length === 0);
    await cluster.settled();
    await cluster.whileDown(0, () => expectStored(cluster, 2, contents));
  };
  await underLoad(cluster, work, { deletes: false });
});

test('a flipped byte is never served and is repaired; flipped on every node, it is listed until it is deleted', async () => {
  const cluster = await ownCluster({ spec: { nodes: 3 } });
  const contents = await store(cluster, 2, 50_000);
  const flip = async (ordinal: number, name: string) => {
    const bytes = contents.get(name)!;
    const { path, at } = await eventually(
      () => copiesOf(cluster, ordinal, bytes)[0] ?? expect.fail('no copy yet'),
    );
    const file = openSync(path, 'r+');
    writeSync(file, Buffer.of(bytes[500]! ^ 1), 0, 1, at + 500);
    closeSync(file);
  };
  await underLoad(cluster, async () => {
    await flip(1, 'kept-0');
    await expectStored(cluster, 1, contents);
    await eventually(() => expect(copiesOf(cluster, 1, contents.get('kept-0')!)).toHaveLength(1));

    for (const ordinal of [0, 1, 2]) await flip(ordinal, 'kept-1');
    expect((await send(cluster, 0, 'GET', 'kept-1')).status).toBeGreaterThanOrEqual(500);
    expect((await conditionIs(cluster, 'Replicated', 'False')).message).toContain('kept-1');
    await send(cluster, 0, 'DELETE', 'kept-1');
    await conditionIs(cluster, 'Replicated', 'True');
  });
});

test('with a majority away, requests get 503 and the names of the nodes that failed', async () => {
  const cluster = await ownCluster({ spec: { nodes: 3 } });
  await cluster.whileDown([1, 2], async () => {
    for (const [method, body] of [['GET'], ['PUT', Buffer.from('text')], ['DELETE']] as const) {
      const { status, headers, bytes } = await send(cluster, 0, method, 'name', body);
      expect([status, headers.has('retry-after'), String(bytes)]).toEqual([
        503,
        true,
        expect.stringMatching(/demo-1.*demo-2|demo-2.*demo-1/),
      ]);
    }
  });
});

test('restarting one node after another, as an upgrade does, fails no request', async () => {
  const cluster = await ownCluster({ spec: { nodes: 3 } });
  await underLoad(cluster, async (load) => {
    for (const ordinal of [0, 1, 2]) {
      const pid = await cluster.pid(ordinal, 'writer');
      process.kill(pid, 'SIGTERM');
      await cluster.statusWhere(({ nodes }) => nodes[ordinal]!.ready && nodes[ordinal]!.writer.pid !== pid);
      await cluster.settled();
      await load.advance(20);
    }
  });
});
