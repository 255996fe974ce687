// Requests that meet on one name, on real processes.

import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { eventually } from '../support/eventually.js';
import { cutLinks, CUTTABLE, strandWrites } from '../support/links.js';
import { type LocalCluster, sharedCluster } from '../support/local-cluster.js';
import { TestRedis } from '../support/redis.js';
import { releasedCluster } from '../support/releases.js';

const RACERS = 32;
const RACES = 3;

const keyOf = (text: string) => createHash('sha256').update(text).digest('hex');

async function send(url: string, method: string, path: string, body?: string, headers = {}) {
  const response = await fetch(`${url}/v1/${path}`, { method, body, headers });
  return { status: response.status, text: await response.text(), etag: response.headers.get('etag')! };
}

describe('32 racers', () => {
  let redis: TestRedis;
  beforeAll(async () => void (redis = await TestRedis.start()));
  afterAll(() => redis.stop());
  const cluster = sharedCluster({ spec: { nodes: 3 }, flags: () => ['--redis', redis.url], env: CUTTABLE });
  let names = 0;

  /** Returns the racers' statuses. Each puts its own number. */
  async function race(urls: string[], path: string, headers = {}) {
    const puts = Array.from({ length: RACERS }, (_, racer) =>
      send(urls[racer % urls.length]!, 'PUT', path, `racer ${racer}`, headers),
    );
    return (await Promise.all(puts)).map(({ status }) => status);
  }

  async function expectOneWinner(urls: string[], path: string, refusal: number, headers = {}) {
    const statuses = await race(urls, path, headers);
    expect(statuses.toSorted()).toEqual([201, ...Array(RACERS - 1).fill(refusal)]);
    for (const url of urls)
      expect((await send(url, 'GET', path)).text).toBe(`racer ${statuses.indexOf(201)}`);
  }

  async function expectVersions(path: string, count: number) {
    const { text } = await send(await cluster.url(), 'GET', `${path}?versions`);
    expect(JSON.parse(text).items).toHaveLength(count);
  }

  const KINDS: Record<string, (urls: string[]) => Promise<void>> = {
    'of first puts of a piece one wins, and the others get 409': (urls) =>
      expectOneWinner(urls, `pieces/${keyOf(`race ${++names}`)}`, 409),

    async 'of puts with If-None-Match one wins, and the others get 412 and leave no version'(urls) {
      const path = `objects/${++names}`;
      await expectOneWinner(urls, path, 412, { 'if-none-match': '*' });
      await expectVersions(path, 1);
    },

    async 'of puts with If-Match one wins, and the others get 412 and leave no version'(urls) {
      const path = `objects/${++names}`;
      const { etag } = await send(urls[0]!, 'PUT', path, 'first');
      await expectOneWinner(urls, path, 412, { 'if-match': etag });
      await expectVersions(path, 2);
    },

    async 'puts without a condition all succeed, and each is one version'(urls) {
      const path = `objects/${++names}`;
      expect(await race(urls, path)).toEqual(Array(RACERS).fill(201));
      await expectVersions(path, RACERS);
    },
  };

  async function raceEachKind(nodes: number) {
    for (const kind of Object.values(KINDS)) await kind(cluster.urls(nodes));
  }

  test.for(Object.entries(KINDS))('%s', async ([, kind]) => {
    for (let index = 0; index < RACES; index++) await kind(cluster.urls(3));
  });

  test('the same holds with Redis and the operator down', async () => {
    process.kill(cluster.operatorPid, 'SIGSTOP');
    onTestFinished(async () => {
      await redis.revive();
      process.kill(cluster.operatorPid, 'SIGCONT');
    });
    await redis.kill();
    await raceEachKind(3);
  });

  test('and with one of three owners down', async () => {
    await cluster.settled();
    await cluster.whileDown(2, () => raceEachKind(2));
  });

  test('and while the layout changes, and as it settles', async () => {
    await cluster.settled();
    // The new node answers calls, but cannot catch up. So the change lasts.
    await cutLinks(
      cluster,
      [0, 1, 2].map((to) => ({ from: 3, to })),
    );
    await cluster.patchSpec({ nodes: 4 });
    await cluster.statusWhere(({ layout }) => layout!.next !== undefined);
    await raceEachKind(3);
    expect((await cluster.status()).layout!.next).toBeDefined();

    await cutLinks(cluster, []);
    let changing = true;
    const settled = cluster.settled().finally(() => (changing = false));
    while (changing) await raceEachKind(3);
    await settled;
  });
});

/** A slow put of a piece with a ttl ends after a quick one without. Returns each node's answer past that ttl. */
async function readAfterSlowPut(cluster: LocalCluster) {
  const [url, other] = cluster.urls(2) as [string, string];
  const [path, control] = [`pieces/${keyOf('slow')}`, `pieces/${keyOf('control')}`];
  // More than the sockets hold, so once it is written the node has begun the put.
  const bytes = 'x'.repeat(24 * 2 ** 20);
  const slow = request(`${url}/v1/${path}?ttl=1h`, {
    method: 'PUT',
    headers: { 'content-length': bytes.length },
  });
  const answered = once(slow, 'response');
  await new Promise((resolve) => slow.write(bytes.slice(1), resolve));
  expect((await send(other, 'PUT', path, bytes)).status).toBe(201);
  slow.end('x');
  const put = (await answered)[0].resume().statusCode;

  await send(url, 'PUT', `${control}?ttl=1h`, 'control');
  cluster.shiftClock(2 * 3_600_000);
  const reads = [];
  for (const node of [url, other]) {
    await eventually(async () => expect((await send(node, 'GET', control)).status).toBe(410));
    const { status, text } = await send(node, 'GET', path);
    reads.push(text === bytes ? 'the piece' : status);
  }
  return { put, reads };
}

/** Node 1 is down, and a put through node 0 has failed. Returns what a read through node 0 gave. */
async function readThenDeleteElsewhere(cluster: LocalCluster, path: string, releaseSecond: () => void) {
  const [first, second] = cluster.urls(2) as [string, string];
  const read = await send(first, 'GET', path);

  const releaseFirst = await cluster.holdDown(0);
  releaseSecond();
  await eventually(async () => expect((await send(second, 'GET', path)).status).toBe(404));
  const { status } = await send(second, 'DELETE', path);
  releaseFirst();
  await cluster.settled();

  // One node may refuse the delete. Then the client sends it again.
  expect([204, 503]).toContain(status);
  if (status === 503)
    await eventually(async () => expect((await send(second, 'DELETE', path)).status).toBe(204));
  return read.status;
}

async function deleteAfterRefusedPut(cluster: LocalCluster, path: string) {
  const release = await cluster.holdDown(1);
  expect((await send(await cluster.url(), 'PUT', path, 'refused')).status).toBe(503);
  return readThenDeleteElsewhere(cluster, path, release);
}

describe('two nodes', () => {
  const cluster = sharedCluster({ spec: { nodes: 2 }, env: CUTTABLE });

  async function expectDeleted(path: string) {
    for (const url of cluster.urls(2)) expect([404, 410]).toContain((await send(url, 'GET', path)).status);
  }

  test('a put that failed with one node down, and was deleted with the other down, stays deleted', async () => {
    expect([200, 404]).toContain(await deleteAfterRefusedPut(cluster, 'objects/refused'));
    await expectDeleted('objects/refused');
  });

  test('so does a put that reached one node just before the other went down, and was read there', async () => {
    const path = 'objects/stranded';
    await cluster.settled();
    await strandWrites(cluster, 0, [1]);
    expect((await send(await cluster.url(), 'PUT', path, 'x'.repeat(100_000))).status).toBe(503);
    const release = await cluster.holdDown(1);
    await cutLinks(cluster, []);
    expect(await readThenDeleteElsewhere(cluster, path, release)).toBe(200);
    await expectDeleted(path);
  });

  test('a slow put of a piece with a ttl does not shorten the life that a quicker one gave it', async () => {
    expect(await readAfterSlowPut(cluster)).toEqual({ put: 200, reads: ['the piece', 'the piece'] });
  });
});

test('release 0.1.0 brings back what was deleted, and loses the piece', async () => {
  const cluster = await releasedCluster({ spec: { nodes: 2 } });
  const path = 'objects/refused';
  expect(await deleteAfterRefusedPut(cluster, path)).toBe(200);
  await eventually(async () => expect((await send(await cluster.url(), 'GET', path)).text).toBe('refused'));
  expect(await readAfterSlowPut(cluster)).toMatchObject({ reads: [410, 410] });
});
