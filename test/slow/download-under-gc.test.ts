// A download holds its bytes back from GC, on the real processes of `piecestore up`.

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { eventually } from '../support/eventually.js';
import { ownCluster } from '../support/local-cluster.js';

/** Far more than the buffers of a connection hold. */
const SIZE = 48 << 20;

test('a slow download ends whole though its version is overwritten and collected, and then the space returns', async () => {
  const gc = { policy: 'versions = 1', trashDays: 0 };
  const cluster = await ownCluster({ spec: { nodes: 3, gc, compaction: { maxConcurrent: 3 } } });
  const url = `${await cluster.url()}/v1/objects/film`;
  const content = randomBytes(SIZE);
  expect((await fetch(url, { method: 'PUT', body: content })).status).toBe(201);

  const begin = async () => ((await once(get(url), 'response')) as [IncomingMessage])[0];
  const [slow, abandoned] = [await begin(), await begin()];
  expect((await fetch(url, { method: 'PUT', body: 'newer' })).status).toBe(201);
  for (let round = 0; round < 2; round++) await cluster.command('compact', '--wait');
  abandoned.destroy();
  expect((await buffer(slow)).equals(content)).toBe(true);

  await eventually(async () => {
    await cluster.command('compact', '--wait');
    for (const ordinal of [0, 1, 2]) expect(await cluster.diskBytes(ordinal)).toBeLessThan(SIZE / 2);
  });
  expect(cluster.log).not.toContain('rejected a compaction');
});
