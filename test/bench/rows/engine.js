// The hashstore as a library, beside other embedded stores, 32 calls at a time.

import assert from 'node:assert';
import { execFileSync } from 'node:child_process';
import { readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Hashstore } from '../../../dist/node/hashstore-library.js';
import { inParallel, keyOf, STORES } from '../engine/stores.js';
import { bytesOf } from '../http/pieces.js';

const KIB = 1024;
const COLD_READS = 5000;

const below = (bound) => Math.floor(Math.random() * bound);
const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile());

async function perSecond(more, work) {
  const startMs = performance.now();
  const count = await inParallel(more, work);
  return { count, rate: (count * 1000) / (performance.now() - startMs) };
}

function forSeconds(seconds) {
  const endMs = performance.now() + seconds * 1000;
  return () => performance.now() < endMs;
}

const fill = (store, count, sizeBytes) =>
  inParallel(
    (next) => next < count,
    (number) => store.put(keyOf(number), bytesOf(number, sizeBytes)),
  );

async function check(store, number, sizeBytes) {
  assert(
    bytesOf(number, sizeBytes).equals(await store.get(keyOf(number))),
    `piece ${number} has other bytes`,
  );
}

/** Each measurement begins with an empty store. */
function putRow(sizeKiB, targets) {
  const measure = (bench, name) => async () => {
    const directory = bench.directory();
    const store = await STORES[name](directory);
    const put = (number) => store.put(keyOf(number), bytesOf(number, sizeKiB * KIB));
    const { count, rate } = await perSecond(forSeconds(bench.seconds), put);
    for (let sample = 0; sample < 32; sample++) await check(store, below(count), sizeKiB * KIB);
    await store.close();
    rmSync(directory, { recursive: true });
    return rate;
  };
  return {
    name: `engine-put-${sizeKiB}k`,
    title: `Engine, durable puts, ${sizeKiB} KiB`,
    unit: 'puts/s',
    chart: true,
    targets,
    setUp: (bench) =>
      Object.fromEntries(['hashstore', ...Object.keys(targets)].map((name) => [name, measure(bench, name)])),
  };
}

/** Cold, the store is opened anew and its files are dropped from the page cache. */
function readRow(cache) {
  return {
    name: `engine-read-${cache}`,
    title: `Engine, random reads, 4 KiB, ${cache}`,
    unit: 'reads/s',
    chart: true,
    targets: { 'classic-level': 1 },
    async setUp(bench) {
      const count = bench.quick ? 1000 : 100_000;
      const measures = {};
      for (const name of ['hashstore', 'classic-level']) {
        const directory = bench.directory();
        let store = await STORES[name](directory);
        bench.defer(() => store.close());
        await fill(store, count, 4 * KIB);
        const read = () => check(store, below(count), 4 * KIB);
        measures[name] = async () => {
          if (cache === 'warm') return (await perSecond(forSeconds(bench.seconds), read)).rate;
          await store.close();
          for (const path of filesIn(directory))
            execFileSync('dd', [
              `of=${path}`,
              'oflag=nocache',
              'conv=notrunc,fdatasync',
              'count=0',
              'status=none',
            ]);
          store = await STORES[name](directory);
          return (await perSecond((next) => next < COLD_READS, read)).rate;
        };
      }
      return measures;
    },
  };
}

/** Half of the pieces go. It is timed until the verifier has accepted the new log, and that is installed. */
function rewriteRow(sizeKiB) {
  return {
    name: `engine-rewrite-${sizeKiB}k`,
    title: `Rewriting and verifying a log of ${sizeKiB} KiB pieces`,
    unit: 'ms',
    lowerIsBetter: true,
    targets: { 'cp and sync': 3 },
    setUp(bench) {
      const count = ((bench.quick ? 8 : 512) * KIB) / sizeKiB;
      const folder = bench.directory();
      writeFileSync(
        join(folder, 'live'),
        Buffer.concat(Array.from({ length: count / 2 }, (_, number) => bytesOf(number, sizeKiB * KIB))),
      );
      const timeMs = async (work) => {
        const startMs = performance.now();
        await work();
        return performance.now() - startMs;
      };
      return {
        async hashstore() {
          const directory = bench.directory();
          const store = await Hashstore.open(directory, {
            trashDays: 0,
            shouldTrash: (key) => key[28] % 2 === 1,
          });
          await fill(store, count, sizeKiB * KIB);
          const elapsedMs = await timeMs(() => store.compact({ thorough: true }));
          assert(
            store.stats().records === count / 2 && store.stats().recordShare > 0.95,
            'it freed too little',
          );
          for (let sample = 0; sample < 32; sample++) await check(store, 2 * below(count / 2), sizeKiB * KIB);
          await store.close();
          rmSync(directory, { recursive: true });
          return elapsedMs;
        },
        async 'cp and sync'() {
          const elapsedMs = await timeMs(() =>
            execFileSync('sh', ['-c', 'cp --reflink=never live copy && sync copy'], { cwd: folder }),
          );
          rmSync(join(folder, 'copy'));
          return elapsedMs;
        },
      };
    },
  };
}

export const rows = [
  putRow(4, { lmdb: 1.5, 'classic-level': 4, 'file per piece': 5 }),
  putRow(256, { lmdb: 2, 'bare append': 0.8 }),
  readRow('warm'),
  readRow('cold'),
  rewriteRow(4),
  rewriteRow(256),
];
