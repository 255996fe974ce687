import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { eventually } from '../support/eventually.js';
import { sharedCluster } from '../support/local-cluster.js';
import { parseScrape, promtool } from '../support/prometheus.js';

const PROCESSES = ['operator', 'writer', 'verifier'] as const;
const BLOB_BYTES = 200_000;

const cluster = sharedCluster({ spec: { gc: { policy: 'versions = 1', trashDays: 7 } }, metrics: true });

async function textOf(role: (typeof PROCESSES)[number]) {
  const response = await fetch(`http://127.0.0.1:${cluster.metricsPort + PROCESSES.indexOf(role)}/metrics`);
  expect(response.headers.get('content-type')).toMatch(/^text\/plain;.*version=0\.0\.4/);
  return response.text();
}

const scrape = async (role: (typeof PROCESSES)[number] = 'writer') => parseScrape(await textOf(role));
const total = (samples: Record<string, number>, prefix: string) =>
  Object.entries(samples).reduce((sum, [series, value]) => sum + (series.startsWith(prefix) ? value : 0), 0);

async function request(method: string, path: string, body?: Buffer) {
  await (await fetch(`${await cluster.url()}/v1/objects${path}`, { method, body })).arrayBuffer();
}

/** Waits until the five figures are the size of the files, and returns them. */
function spaceOnceItAddsUp() {
  return eventually(async () => {
    const samples = await scrape();
    expect(total(samples, 'piecestore_space_bytes')).toBe(await cluster.diskBytes(0));
    return (state: string) => samples[`piecestore_space_bytes{state="${state}"}`]!;
  }, 30_000);
}

test('requests are counted by operation and outcome, in series that were there before them', async () => {
  const before = await scrape();
  await request('PUT', '/secret-name', randomBytes(BLOB_BYTES));
  await request('GET', '/secret-name');
  await request('GET', '/absent');
  await request('GET', '?limit=minus');
  await request('DELETE', '/secret-name');
  await eventually(async () => {
    const after = await scrape();
    const grown = Object.keys(after).filter(
      (name) => name.includes('requests_total') && after[name] !== before[name],
    );
    expect(grown.map((name) => [...name.match(/(?<==")\w+/g)!, after[name]! - before[name]!])).toEqual([
      ['get', 'ok', 1],
      ['get', 'missing', 1],
      ['put', 'ok', 1],
      ['delete', 'ok', 1],
      ['list', 'refused', 1],
    ]);
    expect(Object.keys(after)).toEqual(Object.keys(before));
    expect(total(after, 'piecestore_request_duration_seconds_count')).toBe(5);
    expect(after.piecestore_received_bytes_total).toBe(BLOB_BYTES);
    expect(after.piecestore_sent_bytes_total).toBeGreaterThanOrEqual(BLOB_BYTES);
  }, 30_000);
});

test('the space figures add up to the files as bytes go from live to trash to gone', async () => {
  await request('PUT', '/kept', randomBytes(BLOB_BYTES));
  await request('PUT', '/deleted', randomBytes(BLOB_BYTES));
  await request('DELETE', '/deleted');
  expect((await spaceOnceItAddsUp())('live')).toBeGreaterThanOrEqual(2 * BLOB_BYTES);

  await cluster.command('compact', '--wait');
  expect((await spaceOnceItAddsUp())('trash')).toBeGreaterThanOrEqual(BLOB_BYTES);

  await cluster.apply({ gc: { policy: 'versions = 1', trashDays: 0 } });
  await cluster.command('compact', '--wait');
  await eventually(async () => {
    const space = await spaceOnceItAddsUp();
    expect(['trash', 'dead', 'awaiting_unlink'].map(space)).toEqual([0, 0, 0]);
    expect(Math.floor(space('live') / BLOB_BYTES)).toBe(1);
  });
  const [writer, verifier] = [await scrape(), await scrape('verifier')];
  expect(writer['piecestore_gc_jobs_total{outcome="done"}']).toBe(2);
  expect(total(writer, 'piecestore_hashstore_records')).toBe(1);
  expect(verifier.piecestore_verifier_unlinked_bytes_total).toBeGreaterThan(BLOB_BYTES);
  expect(verifier['piecestore_retention_info{role="verifier",policy="versions = 1",trash_days="0"}']).toBe(1);
});

test.each(PROCESSES)("the %s's metrics pass promtool, and name no data", async (role) => {
  const text = await textOf(role);
  expect(await promtool(['check', 'metrics'], text)).toEqual({ status: 0, output: '' });
  expect(text).not.toContain('secret-name');
  expect(Object.values(parseScrape(text)).every(Number.isFinite)).toBe(true);
  expect(cluster.log).not.toContain('could not read a metric');
});

test('each background task has a series that says whether it is failing', async () => {
  expect((await scrape())['piecestore_worker_failing{worker="restore"}']).toBe(0);
});
