// `npm run bench:catalog -- [--rows N]`: a catalog of N rows beside one of a tenth, each with its verifier. The
// two take turns, so that a busy machine slows both alike. It needs about 6 GB of disk at the full size.

import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { start } from './catalog/calls.js';
import { CACHE } from './runner/peers.js';
import { describeMachine, figureText } from './runner/report.js';

const ROUNDS = 15;
const MIB = 2 ** 20;

const { values } = parseArgs({ options: { rows: { type: 'string', default: '10000000' } } });
const sizes = [Number(values.rows) / 10, Number(values.rows)];
if (!Number.isInteger(sizes[0]) || sizes[0] < 50_000) {
  console.error('--rows takes a multiple of ten, from 500000');
  process.exit(2);
}
const versions = Math.min(100_000, Math.floor(sizes[0] / 10));

mkdirSync(CACHE, { recursive: true });
const directory = mkdtempSync(join(CACHE, 'catalog-'));
const nodes = sizes.map((rows) => {
  const parameters = { volume: join(directory, String(rows)), rows, versions };
  return { writer: start('writer.js', parameters), verifier: start('verifier.js', parameters) };
});

async function cleanUp() {
  await Promise.all(nodes.flatMap(({ writer, verifier }) => [writer.stop(), verifier.stop()]));
  rmSync(directory, { recursive: true, force: true });
}
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => cleanUp().then(() => process.exit(1)));

async function onBoth(role, ...call) {
  const results = [];
  for (const node of nodes) results.push(await node[role].call(...call));
  return results;
}

/** For each call and each size, the medians. The first round only warms up. */
async function inTurns(calls) {
  const rounds = [];
  for (let round = 0; round <= ROUNDS; round++) {
    rounds.push([]);
    for (const call of calls) rounds[round].push(await onBoth('writer', ...[call].flat()));
  }
  const median = (pick) =>
    rounds
      .slice(1)
      .map(pick)
      .sort((a, b) => a - b)[ROUNDS >> 1];
  return calls.map((_, call) => {
    const of = (field) => sizes.map((_, size) => median((round) => round[call][size][field]));
    return { wall: of('wall'), cpu: of('cpu') };
  });
}

function print(title, figures, target = '', met) {
  const verdict = met === undefined ? '' : `${target}, ${met ? 'met' : 'MISSED'}`;
  console.log(
    `| ${title.padEnd(60)} | ${figures.map((figure) => figureText(figure).padStart(10)).join(' | ')} | ${verdict} |`,
  );
  if (met === false) process.exitCode = 1;
}

const printBelow = (title, figures, limit) =>
  print(
    title,
    figures,
    `under ${limit}`,
    figures.every((figure) => figure < limit),
  );

function printScaling(title, { wall, cpu }) {
  for (const [unit, [small, large]] of Object.entries({ µs: wall, 'µs of CPU': cpu })) {
    print(
      `${title}, ${unit}`,
      [small, large],
      `${(large / small).toFixed(2)}x, at most 2x`,
      large <= 2 * small,
    );
  }
}

try {
  console.log(`| rows | ${sizes.map(figureText).join(' | ')} | target |\n| --- | --: | --: | --- |`);
  const loads = await onBoth('writer', 'load');
  const checks = await onBoth('verifier', 'drain');
  print(
    'size on disk, MiB',
    loads.map(({ sizeBytes }) => sizeBytes / MIB),
  );
  print(
    'loading, rows a second',
    loads.map(({ seconds }, size) => sizes[size] / seconds),
  );
  print(
    "loading, writer's µs of CPU a row",
    loads.map(({ cpuSeconds }, size) => (1e6 * cpuSeconds) / sizes[size]),
  );
  print(
    "loading, verifier's µs of CPU a row",
    checks.map(({ cpuSeconds }, size) => (1e6 * cpuSeconds) / sizes[size]),
  );
  printBelow(
    'write amplification',
    loads.map(({ bytesWritten, bytesPut }) => bytesWritten / bytesPut),
    12,
  );

  const [lookup, absent, page, reversePage, busy, quiet, busyPage] = await inTurns([
    'lookup',
    'absent',
    'page',
    'reversePage',
    'busy',
    'quiet',
    'busyPage',
  ]);
  printScaling('lookup of a random name', lookup);
  printScaling('lookup of an absent name', absent);
  printScaling('list page of 1,000', page);
  printScaling('list page of 1,000 in reverse', reversePage);
  const blockless = await onBoth('writer', 'blockless');
  print(
    'absent names that touch no block, of 100',
    blockless.map((share) => Math.floor(10 * share) / 10),
    'at least 98',
    Math.min(...blockless) >= 98,
  );
  const busyName = `a name with ${figureText(versions)} versions`;
  const over = (a, b) => sizes.map((_, size) => a.cpu[size] / b.cpu[size]);
  printBelow(`lookup of ${busyName}, over any other`, over(busy, quiet), 1.25);
  printBelow(`page with ${busyName}, over any other`, over(busyPage, page), 1.25);

  const passes = await onBoth('writer', 'collect');
  for (const [pass, title] of ['GC pass, 1 name in 101 deleted', 'GC pass, nothing to do'].entries()) {
    print(
      `${title}, seconds`,
      passes.map((both) => both[pass].seconds),
    );
    print(
      `${title}, MiB written`,
      passes.map((both) => both[pass].writtenBytes / MIB),
    );
  }
  await onBoth('verifier', 'drain');
  const concurrencies = [1, 8, 32];
  for (const [index, { wall, cpu }] of (
    await inTurns(concurrencies.map((count) => ['put', count]))
  ).entries()) {
    print(
      `durable puts a second, ${concurrencies[index]} at a time`,
      wall.map((micros) => 1e6 / micros),
    );
    print(`µs of CPU a put, ${concurrencies[index]} at a time`, cpu);
  }
  await onBoth('verifier', 'drain');
  printBelow("writer's peak memory, MiB", await onBoth('writer', 'peakMiB'), 256);
  printBelow("verifier's peak memory, MiB", await onBoth('verifier', 'peakMiB'), 256);
  print('opening, ms', await onBoth('writer', 'reopen'));
  console.log(`\n${describeMachine()}.`);
} finally {
  await cleanUp();
}
