// Requests that meet on one name, on real processes.

import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { describe, expect, test } from 'vitest';
import { eventually } from '../support/eventually.js';
import { cutLinks, CUTTABLE, strandWrites } from '../support/links.js';
import { sharedCluster } from '../support/local-cluster.js';

const RACERS = 32;
const RACES = 5;

const keyOf = (text: string) => createHash('sha256').update(text).digest('hex');

async function send(url: string, method: string, path: string, body?: string, headers = {}) {
  const response = await fetch(`${url}/v1/${path}`, { method, body, headers });
  return { status: response.status, text: await response.text(), etag: response.headers.get('etag')! };
}

describe('three nodes', () => {
  const cluster = sharedCluster({ spec: { nodes: 3 } });

  /** Returns the racers' statuses. Each puts its own number. */
  async function race(path: string, headers = {}) {
    const urls = cluster.urls(3);
    const puts = Array.from({ length: RACERS }, (_, racer) =>
      send(urls[racer % 3]!, 'PUT', path, `racer ${racer}`, headers),
    );
    return (await Promise.all(puts)).map(({ status }) => status);
  }

  async function expectOneWinner(path: string, statuses: number[], refusal: number) {
    expect(statuses.toSorted()).toEqual([201, ...Array(RACERS - 1).fill(refusal)]);
    for (const url of cluster.urls(3)) {
      expect((await send(url, 'GET', path)).text).toBe(`racer ${statuses.indexOf(201)}`);
    }
  }

  async function versionsOf(path: string) {
    return JSON.parse((await send(await cluster.url(), 'GET', `${path}?versions`)).text).items;
  }

  test('of 32 first puts of a piece one wins, and the others get 409', async () => {
    for (let index = 0; index < RACES; index++) {
      const path = `pieces/${keyOf(`race ${index}`)}`;
      await expectOneWinner(path, await race(path), 409);
    }
  });

  test('of 32 puts with If-None-Match one wins, and the others get 412 and leave no version', async () => {
    for (let index = 0; index < RACES; index++) {
      const path = `objects/created-${index}`;
      await expectOneWinner(path, await race(path, { 'if-none-match': '*' }), 412);
      expect(await versionsOf(path)).toHaveLength(1);
    }
  });

  test('of 32 puts with If-Match one wins, and the others get 412 and leave no version', async () => {
    for (let index = 0; index < RACES; index++) {
      const path = `objects/updated-${index}`;
      const { etag } = await send(await cluster.url(), 'PUT', path, 'first');
      await expectOneWinner(path, await race(path, { 'if-match': etag }), 412);
      expect(await versionsOf(path)).toHaveLength(2);
    }
  });

  test('32 puts without a condition all succeed, and each is one version', async () => {
    expect(await race('objects/plain')).toEqual(Array(RACERS).fill(201));
    expect(await versionsOf('objects/plain')).toHaveLength(RACERS);
  });

  test('a slow put of a piece with a ttl does not shorten the life that a quicker one gave it', async () => {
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
    expect((await answered)[0].resume().statusCode).toBe(200);

    await send(url, 'PUT', `${control}?ttl=1h`, 'control');
    cluster.shiftClock(2 * 3_600_000);
    for (const node of cluster.urls(3)) {
      await eventually(async () => expect((await send(node, 'GET', control)).status).toBe(410));
      const { status, text } = await send(node, 'GET', path);
      expect([status, text === bytes]).toEqual([200, true]);
    }
  });
});

describe('two nodes', () => {
  const cluster = sharedCluster({ spec: { nodes: 2 }, env: CUTTABLE });
  const bytes = 'x'.repeat(100_000);

  /** Node 1 is down, and a put through node 0 has failed. Returns what a read through node 0 gave. */
  async function readThenDeleteElsewhere(path: string, releaseSecond: () => void) {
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
    if (status === 503) {
      await eventually(async () => expect((await send(second, 'DELETE', path)).status).toBe(204));
    }
    for (const url of [first, second]) expect([404, 410]).toContain((await send(url, 'GET', path)).status);
    return read.status;
  }

  test('a put that failed with one node down, and was deleted with the other down, stays deleted', async () => {
    const release = await cluster.holdDown(1);
    expect((await send(await cluster.url(), 'PUT', 'objects/refused', bytes)).status).toBe(503);
    expect([200, 404]).toContain(await readThenDeleteElsewhere('objects/refused', release));
  });

  test('so does a put that reached one node just before the other went down, and was read there', async () => {
    await cluster.settled();
    await strandWrites(cluster, 0, [1]);
    expect((await send(await cluster.url(), 'PUT', 'objects/stranded', bytes)).status).toBe(503);
    const release = await cluster.holdDown(1);
    await cutLinks(cluster, []);
    expect(await readThenDeleteElsewhere('objects/stranded', release)).toBe(200);
  });
});
