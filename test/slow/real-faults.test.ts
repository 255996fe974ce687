// Faults that no simulation stands in for, on the real processes of `piecestore up`.

import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { Client } from 'undici';
import { describe, expect, onTestFinished, test } from 'vitest';
import { CheckedLoad } from '../support/checked-load.js';
import { eventually } from '../support/eventually.js';
import { type LocalCluster, ownCluster, sharedCluster } from '../support/local-cluster.js';
import { Random } from '../support/random.js';
import { conditionIs } from '../support/test-cluster.js';

const gc = { policy: 'versions = 1', trashDays: 0 };
const contentOf = (name: string, sizeBytes = 5000) => name.padEnd(sizeBytes, `${name}.`);

async function send(url: string, method: string, name: string, body?: string) {
  const response = await fetch(`${url}/v1/objects/${name}`, { method, body });
  return { status: response.status, text: await response.text() };
}

async function expectStored(url: string, names: string[], sizeBytes?: number) {
  for (const name of names) {
    const { status, text } = await send(url, 'GET', name);
    expect([name, status, text === contentOf(name, sizeBytes)]).toEqual([name, 200, true]);
  }
}

const requestCompaction = (cluster: LocalCluster) =>
  cluster.patchSpec({ compaction: { requestedAt: new Date().toISOString() } });

async function expectCleanCompaction(cluster: LocalCluster) {
  await cluster.command('compact', '--wait');
  expect(cluster.log).not.toContain('rejected a compaction');
}

describe('three nodes', () => {
  const cluster = sharedCluster({ spec: { nodes: 3, gc, compaction: { maxConcurrent: 3 } } });
  const urls = cluster.urls.bind(cluster, 3);
  const startLoad = (from: () => string[]) => {
    const load = new CheckedLoad({ urls: from, workers: 4, requestsPerSecond: 80 });
    onTestFinished(() => load.cancel());
    return load;
  };

  test('no answer is wrong while one after another is killed in the middle of compactions', async () => {
    const [load, random] = [startLoad(urls), new Random(1)];
    for (let kill = 0; kill < 9; kill++) {
      const [ordinal, from] = [kill % 3, cluster.log.length];
      await requestCompaction(cluster);
      await eventually(() => expect(cluster.log.slice(from)).toContain('GC job started'));
      await load.advance(random.below(20));
      await cluster.kill(ordinal, random.pick([['writer'], ['verifier'], ['writer', 'verifier']] as const));
      await cluster.settled();
    }
    await expectCleanCompaction(cluster);
    expect((await load.stop()).failures).toEqual([]);
  });

  test('every acknowledged write outlives the killing of all nodes at once, again and again', async () => {
    const acknowledged: string[] = [];
    for (let round = 0; round < 3; round++) {
      const writers = [...urls(), ...urls()].map(async (url, writer) => {
        for (let index = 0; ; index++) {
          const name = `killed-${round}-${writer}-${index}`;
          const answer = await send(url, 'PUT', name, contentOf(name)).catch(() => undefined);
          if (answer?.status !== 201) return;
          acknowledged.push(name);
        }
      });
      await requestCompaction(cluster);
      await eventually(() => expect(acknowledged.length).toBeGreaterThan(100 * (round + 1)));
      await cluster.killNodes();
      await Promise.all(writers);
    }
    await expectCleanCompaction(cluster);
    await expectStored(urls()[0]!, acknowledged);
  });

  test('a paused node holds up no request, and brings nothing back when it goes on', async () => {
    let serving = urls().slice(0, 2);
    const load = startLoad(() => serving);
    await load.advance(100);
    const resume = await cluster.pause(2);
    try {
      await requestCompaction(cluster);
      await conditionIs(cluster, 'Replicated', 'False');
      await load.advance(200);
    } finally {
      resume();
    }
    serving = urls();
    await cluster.settled();
    await expectCleanCompaction(cluster);
    expect((await load.stop()).failures).toEqual([]);
  });

  test('a delete that one node lost with its catalog stands after fsck, and every volume is sound', async () => {
    for (const name of ['kept', 'deleted']) await send(urls()[0]!, 'PUT', name, contentOf(name));
    await send(urls()[0]!, 'DELETE', 'deleted');
    await cluster.whileDown(0, async () => {
      rmSync(join(cluster.volume(0), 'catalog'), { recursive: true });
      const repair = await cluster.run(['fsck', cluster.volume(0), '--repair']);
      expect(repair).toMatchObject({ code: 0, stdout: expect.stringContaining('from the other owners') });
    });
    await cluster.settled();
    await expectCleanCompaction(cluster);
    for (const url of urls()) {
      await expectStored(url, ['kept']);
      expect((await send(url, 'GET', 'deleted')).status).toBeOneOf([404, 410]);
    }
    await cluster.down();
    for (const ordinal of [0, 1, 2]) {
      expect(await cluster.run(['fsck', cluster.volume(ordinal)])).toMatchObject({
        code: 0,
        stdout: expect.stringContaining('no problems'),
      });
    }
  });
});

test('a really full file system refuses writes, restarts, and is freed by deleting and compacting', async () => {
  // Only the cluster's own processes see the mount, and it goes with them.
  const mounting = 'mkdir -p "$0" && mount -t tmpfs -o size=48m tmpfs "$0" && exec "$@"';
  const cluster = await ownCluster({
    spec: { gc },
    launcher: (own) => ['unshare', '--map-root-user', '--mount', 'sh', '-c', mounting, own.volume(0)],
  });
  const url = await cluster.url();
  const names: string[] = [];
  const fill = async (prefix: string) => {
    for (let count = 0; ; count++) {
      const name = `${prefix}-${count}`;
      const { status } = await send(url, 'PUT', name, contentOf(name, 200_000));
      if (status === 507) return count;
      expect(status).toBe(201);
      names.push(name);
    }
  };
  const first = await fill('first');
  expect(first * 200_000).toBeGreaterThan(24 << 20);
  await cluster.killNodes();
  await expectStored(url, names, 200_000);

  for (const [index, name] of names.splice(0).entries()) {
    if (index % 2 === 0) names.push(name);
    else expect((await send(url, 'DELETE', name)).status).toBe(204);
  }
  await expectCleanCompaction(cluster);
  expect(await fill('second')).toBeGreaterThan(first * 0.4);
  await expectStored(url, names, 200_000);
});

test('a writer that runs out of file descriptors loses nothing, and recovers without a restart', async () => {
  const cluster = await ownCluster({
    spec: { gc },
    launcher: () => ['sh', '-c', 'ulimit -n 128 && exec "$@"', 'sh'],
  });
  const [url, pid] = [await cluster.url(), await cluster.pid(0, 'writer')];
  const client = new Client(url);
  onTestFinished(() => client.destroy());
  const acknowledged = new Set<string>();
  const put = async (name: string) => {
    const { statusCode, body } = await client.request({
      method: 'PUT',
      path: `/v1/objects/${name}`,
      body: contentOf(name),
    });
    await body.dump();
    if (statusCode === 201) acknowledged.add(name);
    else expect(statusCode).toBeGreaterThanOrEqual(500);
  };
  for (let index = 0; index < 40; index++) await put(`before-${index % 20}`);

  const idle = Array.from({ length: 128 }, () =>
    connect(cluster.port, '127.0.0.1')
      .on('error', () => undefined)
      .resume(),
  );
  onTestFinished(() => idle.forEach((socket) => socket.destroy()));
  await Promise.race(idle.map((socket) => once(socket, 'close').catch(() => undefined)));
  await requestCompaction(cluster);
  let index = 0;
  await eventually(async () => {
    await put(`during-${index++}`);
    expect(cluster.log).toContain('EMFILE');
    expect(index).toBeGreaterThan(30);
  });
  for (const socket of idle) socket.destroy();

  await cluster.settled();
  await expectCleanCompaction(cluster);
  await put('after');
  expect([acknowledged.has('after'), await cluster.pid(0, 'writer')]).toEqual([true, pid]);
  await cluster.killNodes();
  await expectStored(url, [...acknowledged]);
});
