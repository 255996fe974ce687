// The storage of one node, without HTTP or replication: its two engines and GC jobs, or else its verifier.

import assert from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { Catalog } from '../../../dist/node/catalog/catalog.js';
import { makeVersion } from '../../../dist/node/catalog/rows/row.js';
import { encodeRow } from '../../../dist/node/catalog/rows/row-codec.js';
import { readPartitions, writePartitions } from '../../../dist/node/disk/partition-state.js';
import { systemHost } from '../../../dist/node/disk/system-host.js';
import { GcJobRunner } from '../../../dist/node/gc/job-runner.js';
import { HashstoreEngine } from '../../../dist/node/hashstore/engine.js';
import { openLedger } from '../../../dist/node/receipts/ledger.js';
import { Verifier } from '../../../dist/node/verifier/verifier.js';
import { serve } from '../catalog/calls.js';
import { inParallel, keyOf } from './stores.js';

const BATCH = 500;
const retention = { policy: 'versions = 1', trashDays: 0 };
const { volume, pieces } = JSON.parse(process.argv[2]);
const host = systemHost();
let [catalog, blobs, ledger] = [];

function rowOf(number, deleted) {
  const [name, writtenAtMicros] = [keyOf(number).toString('hex'), Date.now() * 1000];
  const value = { sizeBytes: 32, sha256: name, blobs: [{ key: name, sizeBytes: 32 }] };
  const version = makeVersion(writtenAtMicros, host.randomBytes(5));
  const row = { space: 'piece', name, version, writtenAtMicros, deleted, metadata: {}, tenure: 0 };
  return { ...row, ...(deleted ? { sizeBytes: 0, sha256: '', blobs: [] } : value) };
}

async function open(tuning) {
  ledger = await openLedger(host, volume);
  catalog = await Catalog.open({ host, volume, ledger });
  blobs = await HashstoreEngine.open({ host, volume, ledger, tuning });
}

async function read(number) {
  const row = await catalog.newest({ space: 'piece', name: keyOf(number).toString('hex') }, 0);
  const reader = await blobs.read(Buffer.from(row.blobs[0].key, 'hex'), { revive: false });
  assert((await reader.read(0, 32)).equals(keyOf(number)));
  reader.release();
}

serve({
  async verify() {
    const verifier = await Verifier.open({ host, volume, node: 'bench-0' });
    await verifier.applyDirective({
      version: 1,
      role: 'verifier',
      clusterId: 'bench',
      node: 'bench-0',
      number: 1,
      retention,
    });
  },

  async load() {
    // Loading is not measured, and rare checkpoints make it several times faster.
    await open({ checkpointRecords: 500_000 });
    const putBatch = async (batch) => {
      const rows = Array.from({ length: BATCH }, (_, index) => rowOf(batch * BATCH + index, false));
      await Promise.all(
        rows.map((row, index) =>
          blobs.put(keyOf(batch * BATCH + index), keyOf(batch * BATCH + index), { note: encodeRow(row) }),
        ),
      );
      await catalog.put(rows);
    };
    await inParallel((batch) => batch * BATCH < pieces, putBatch, 4);
    await catalog.flush();
    await catalog.merge();
    while ((await ledger.awaitingUnlinkBytes()) > 0) await sleep(100);
    for (const part of [blobs, catalog, ledger]) await part.close();
  },

  /** Until the first piece is read. */
  async openMs() {
    const startMs = performance.now();
    await open();
    await read(1);
    return performance.now() - startMs;
  },

  /** One piece in a hundred is deleted first. */
  async collectSeconds() {
    for (let first = 0; first < pieces; first += 100 * BATCH) {
      await catalog.put(Array.from({ length: BATCH }, (_, index) => rowOf(first + 100 * index, true)));
    }
    const partitions = await readPartitions(host.fs, volume);
    partitions.watermarksMicros.fill(Number.MAX_SAFE_INTEGER);
    partitions.sealMicros = Number.MAX_SAFE_INTEGER;
    await writePartitions(host.fs, volume, partitions);
    const node = {
      unavailableReason() {},
      async settle() {},
      partitions: () => partitions,
      blobsInFlight: () => [],
      isFirstOwner: () => true,
    };
    const jobs = await GcJobRunner.open({ host, volume, catalog, blobs, ledger, node });
    const startMs = performance.now();
    await jobs.follow({ job: { id: 1, round: 1, kind: 'scheduled', timeMs: Date.now() }, retention });
    while (jobs.report().state === 'running') await sleep(50);
    assert.deepEqual([jobs.report().detail, blobs.stats().records], ['', pieces * 0.99]);
    return (performance.now() - startMs) / 1000;
  },

  async servingMiB() {
    await inParallel(
      (count) => count < 200_000,
      () => read(Math.floor(Math.random() * pieces)),
    );
    return process.memoryUsage.rss() / 2 ** 20;
  },
});
