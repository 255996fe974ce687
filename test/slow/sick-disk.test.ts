// One sick disk among three, on the real processes of `piecestore up`: the others go on, and a person is told.

import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { writeDocument } from '../../node/disk/document.js';
import { systemFileSystem } from '../../node/disk/system-file-system.js';
import { DAMAGE_FORMAT } from '../../node/replication/repair/blob-healer.js';
import { eventually } from '../support/eventually.js';
import { sharedCluster } from '../support/local-cluster.js';
import { parseScrape } from '../support/prometheus.js';

const MIB = 2 ** 20;
/** The node whose volume has 64 MiB. Only the cluster's own processes see that mount. */
const SMALL = 2;
const MOUNTING = 'mkdir -p "$0" && mount -t tmpfs -o size=64m tmpfs "$0" && exec "$@"';

const cluster = sharedCluster({
  spec: { nodes: 3, gc: { policy: 'versions = 1', trashDays: 0 }, compaction: { maxConcurrent: 3 } },
  metrics: true,
  faultyDisks: true,
  launcher: (own) => ['unshare', '--map-root-user', '--mount', 'sh', '-c', MOUNTING, own.volume(SMALL)],
});

async function send(ordinal: number, method: string, name: string, body?: Buffer) {
  const response = await fetch(`${await cluster.url(ordinal)}/v1/objects/${name}`, { method, body });
  return { status: response.status, body: Buffer.from(await response.arrayBuffer()) };
}

async function metric(ordinal: number, series: string) {
  const response = await fetch(`http://127.0.0.1:${cluster.metricsPort + 1 + 2 * ordinal}/metrics`);
  return parseScrape(await response.text())[`piecestore_${series}`];
}

const metricIs = (ordinal: number, series: string, value: number) =>
  eventually(async () => expect(await metric(ordinal, series), series).toBe(value));

const statusText = async () => (await cluster.command('status')).stdout;
const statusSays = (words: RegExp) => eventually(async () => expect(await statusText()).toMatch(words));

/** Waits until the metric and the status both say so, or until neither does. */
async function diskIs(ordinal: number, state: 'full' | 'slow' | 'read_only', holds = true) {
  const words = new RegExp(`demo-${ordinal}.* is ${state.replace('_', '-')}`);
  await metricIs(ordinal, `disk_state{state="${state}"}`, Number(holds));
  await eventually(async () => expect(words.test(await statusText()), String(words)).toBe(holds));
}

async function deleteAndCollect(names: string[]) {
  for (const name of names) expect((await send(0, 'DELETE', name)).status).toBe(204);
  for (let round = 0; round < 3; round++) await cluster.command('compact', '--wait');
}

test('a put keeps the pace of the majority past a slow disk, which is named and catches up', async () => {
  const content = randomBytes(20 * MIB);
  const mend = cluster.breakDisk(1, { writeDelayMs: 400 });
  onTestFinished(mend);
  const before = await cluster.diskBytes(1);
  expect((await send(0, 'PUT', 'large', content)).status).toBe(201);
  expect((await cluster.diskBytes(1)) - before).toBeLessThan(content.length / 2);
  await diskIs(1, 'slow');

  mend();
  await diskIs(1, 'slow', false);
  await metricIs(1, 'unsynced_partitions', 0);
  await eventually(async () =>
    expect(await metric(1, 'space_bytes{state="live"}')).toBeGreaterThanOrEqual(content.length),
  );
  expect((await send(1, 'GET', 'large')).body.equals(content)).toBe(true);
  await deleteAndCollect(['large']);
});

test('read-only volumes are named, show callers no path, and take writes again without a restart', async () => {
  const content = Buffer.from('some bytes');
  const pid = await cluster.pid(1, 'writer');
  const mends = [cluster.breakDisk(1, { readOnly: true })];
  onTestFinished(() => mends.forEach((mend) => mend()));
  expect((await send(1, 'PUT', 'one-is-read-only', content)).status).toBe(201);
  await diskIs(1, 'read_only');

  mends.push(cluster.breakDisk(0, { readOnly: true }));
  const refusal = await send(0, 'PUT', 'two-are-read-only', randomBytes(MIB));
  expect(refusal.status).toBe(503);
  expect(String(refusal.body)).not.toContain(cluster.data);
  expect(await send(0, 'GET', 'one-is-read-only')).toEqual({ status: 200, body: content });

  // A node that starts on such a volume stays up, and says why it cannot serve.
  await cluster.kill(0);
  await statusSays(/demo-0.*writer cannot work.* is read-only/);
  const restarted = await cluster.pid(0, 'writer');

  for (const mend of mends) mend();
  await cluster.settled();
  for (const ordinal of [0, 1]) await diskIs(ordinal, 'read_only', false);
  await cluster.whileDown(SMALL, async () =>
    expect((await send(0, 'PUT', 'after', content)).status).toBe(201),
  );
  expect([await cluster.pid(0, 'writer'), await cluster.pid(1, 'writer')]).toEqual([restarted, pid]);
  await cluster.settled();
});

test('a flipped bit in a bookmark is reported, and the scrub begins again', async () => {
  await cluster.settled();
  await send(0, 'PUT', 'scrubbed', randomBytes(5000));
  const pathOf = (name: string) => join(cluster.volume(0), name);
  await eventually(() => expect(existsSync(pathOf('scrub'))).toBe(true));
  await cluster.whileDown(0, async () => {
    await writeDocument(systemFileSystem, pathOf('damage'), DAMAGE_FORMAT, []);
    for (const path of ['scrub', 'damage'].map(pathOf)) {
      const bytes = readFileSync(path);
      bytes[bytes.length - 2]! ^= 1;
      writeFileSync(path, bytes);
    }
  });
  await eventually(async () => expect(await metric(0, 'scrubbed_bytes_total')).toBeGreaterThanOrEqual(5000));
  await metricIs(0, 'damaged_bookmarks', 2);
  await statusSays(/demo-0.*scrub/);
});

test('a full node is named, and deleting frees space on every node', async () => {
  await cluster.settled();
  const names = Array.from({ length: 80 }, (_, index) => `filling-${index}`);
  for (const name of names) expect((await send(0, 'PUT', name, randomBytes(MIB))).status).toBe(201);
  await diskIs(SMALL, 'full');
  await metricIs(SMALL, 'lacks_blobs', 1);

  await deleteAndCollect(names);
  await eventually(async () => {
    for (const ordinal of [0, 1]) expect(await cluster.diskBytes(ordinal)).toBeLessThan(8 * MIB);
    expect(await metric(SMALL, 'free_bytes')).toBeGreaterThan(56 * MIB);
  });
  await metricIs(SMALL, 'lacks_blobs', 0);
  await diskIs(SMALL, 'full', false);
  await cluster.settled();
});
