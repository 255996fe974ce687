// Limits on memory, on real processes. The peak is the kernel's figure, so nothing can slip between two samples.

import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type IncomingMessage, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { eventually } from '../support/eventually.js';
import { type LocalCluster, ownCluster, sharedCluster } from '../support/local-cluster.js';

const MIB = 2 ** 20;
const spec = { nodes: 3, gc: { policy: 'versions = 1', trashDays: 0 } };
const cluster = sharedCluster({ spec });

async function expectPeaksWithin256MiB(cluster: LocalCluster) {
  const peakOf = (pid: number) =>
    Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))![1]) / 1024;
  const peaks = (await cluster.pids()).map(peakOf);
  expect(peaks).toHaveLength(6);
  expect(Math.max(...peaks), `${peaks}`).toBeLessThan(256);
}

/** Chunked: it has no Content-Length. */
async function upload(name: string, origin?: string) {
  const sending = request(`${origin ?? (await cluster.url())}/v1/objects/${name}`, {
    method: 'PUT',
    agent: false,
  });
  const answered = once(sending, 'response') as Promise<[IncomingMessage]>;
  const hash = createHash('sha256');
  return {
    write: (bytes: Buffer) => (hash.update(bytes), new Promise((resolve) => sending.write(bytes, resolve))),
    async end() {
      sending.end();
      const [response] = await answered;
      expect(response.statusCode, await text(response)).toBe(201);
      return hash.digest('hex');
    },
  };
}

async function sha256Of(name: string) {
  const hash = createHash('sha256');
  for await (const chunk of (await fetch(`${await cluster.url(1)}/v1/objects/${name}`)).body!)
    hash.update(chunk);
  return hash.digest('hex');
}

test('each stated limit is refused before its body has arrived, within 256 MiB a process', async () => {
  const cluster = await ownCluster({ spec });
  const origin = await cluster.url();
  /** Sends the head and `body`, and never ends the request. */
  const refusal = async (method: string, path: string, headers = {}, body = '') => {
    const sending = request(origin + path, { method, headers, agent: false }).on('error', () => undefined);
    sending.write(body);
    const [response] = await once(sending, 'response');
    const { detail } = JSON.parse(await text(response));
    sending.destroy();
    return `${response.statusCode} ${detail}`;
  };
  const preview = (policy: string) => {
    const body = JSON.stringify({ policy });
    return refusal('POST', '/v1/policy/preview', { 'content-length': body.length }, body);
  };
  const limits = [
    [
      () => refusal('PUT', `/v1/pieces/${'0'.repeat(64)}`, { 'content-length': 2 ** 32 }),
      /^413 .*4294967295/,
    ],
    [() => refusal('PUT', `/v1/objects/${'n'.repeat(1089)}`), /^400 .*1088 bytes/],
    [() => refusal('PUT', '/v1/objects/a', { 'content-type': 't'.repeat(256) }), /^400 .*255/],
    [() => refusal('PUT', '/v1/objects/a', { padding: 'p'.repeat(17_000) }), /^431 .*16384/],
    [() => refusal('GET', '/v1/objects?limit=1001'), /^400 .*1000/],
    [() => refusal('POST', '/v1/policy/preview', {}, ' '.repeat(17_000)), /^413 .*16384/],
    [() => preview(`any(${'versions = 1, '.repeat(1000)})`), /^400 .*characters/],
    [() => preview(`${'any('.repeat(100)}${')'.repeat(100)}`), /^400 .*16 levels/],
  ] as const;
  for (const [send, answer] of limits) {
    for (const found of await Promise.all(Array.from({ length: 200 }, send))) expect(found).toMatch(answer);
  }

  const uploads = await Promise.all(
    Array.from({ length: 256 }, (_, index) => upload(`many-${index}`, origin)),
  );
  await Promise.all(uploads.map(({ write }) => write(randomBytes(300_000))));
  await eventually(async () => {
    const { status } = await fetch(`${origin}/v1/objects/one-more`, { method: 'PUT', body: 'x' });
    expect(status).toBe(503);
  });
  await Promise.all(uploads.map(({ end }) => end()));
  await expectPeaksWithin256MiB(cluster);
});

test('200 slow chunked uploads stay within 256 MiB a process', async () => {
  const uploads = await Promise.all(Array.from({ length: 200 }, (_, index) => upload(`slow-${index}`)));
  for (let round = 0; round < 40; round++)
    await Promise.all(uploads.map(({ write }) => write(randomBytes(50_000))));
  const sums = await Promise.all(uploads.map(({ end }) => end()));
  for (const [index, sum] of sums.entries()) expect(await sha256Of(`slow-${index}`)).toBe(sum);
  await expectPeaksWithin256MiB(cluster);
});

test('so does a piece of 2 GiB, as it is written, read, and moved by a compaction', async () => {
  const { write, end } = await upload('large');
  const block = randomBytes(MIB);
  for (let count = 0; count < 2048; count++) await write(Buffer.concat([randomBytes(8), block], MIB));
  const sum = await end();
  for (let index = 0; index < 200; index++)
    await fetch(`${await cluster.url()}/v1/objects/slow-${index}`, { method: 'DELETE' });
  await cluster.command('compact', '--wait');
  expect(await sha256Of('large')).toBe(sum);
  await expectPeaksWithin256MiB(cluster);
});
