// The contenders of a row take turns, and each round starts with the next one, so that a machine that
// drifts treats all alike.

import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { CACHE } from './peers.js';
import { figureText } from './report.js';

const cleanUps = [];

async function cleanUp() {
  while (cleanUps.length > 0) await cleanUps.pop()();
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.once(signal, () => cleanUp().finally(() => process.exit(128 + constants.signals[signal])));
}

/** Not in the temporary folder, which is often memory and would make every sync free. */
function directory() {
  mkdirSync(CACHE, { recursive: true });
  const path = mkdtempSync(join(CACHE, 'data-'));
  cleanUps.push(() => rmSync(path, { recursive: true, force: true, maxRetries: 5 }));
  return path;
}

export function median(samples) {
  const sorted = samples.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** A row that fails has an `error` and no figures, and the others go on. */
export async function measureRow(row, { quick, seconds, rounds = row.rounds ?? 5 }) {
  const { name, title, unit, lowerIsBetter = false, chart = false } = row;
  const heading = { name, title, unit, lowerIsBetter, chart };
  try {
    const measures = await row.setUp({ quick, seconds, directory, defer: (work) => cleanUps.push(work) });
    const contenders = Object.keys(measures).map((name) => ({ name, samples: [] }));
    for (let round = 0; round < rounds; round++) {
      for (let turn = 0; turn < contenders.length; turn++) {
        const contender = contenders[(round + turn) % contenders.length];
        // What one contender left unwritten must not be written in the time of the next.
        spawnSync('sync', ['-f', CACHE]);
        const sample = await measures[contender.name]();
        if (!Number.isFinite(sample)) throw new Error(`${contender.name} gave no figure`);
        contender.samples.push(sample);
      }
      const latest = contenders.map(({ name, samples }) => `${name} ${figureText(samples[round])}`);
      console.error(`${name} ${round + 1}/${rounds}: ${latest.join(', ')}`);
    }
    return { ...heading, contenders: classify(row, contenders) };
  } catch (error) {
    console.error(error);
    return { ...heading, contenders: [], error: error.message };
  } finally {
    await cleanUp();
  }
}

function classify({ lowerIsBetter, targets = {}, limit }, contenders) {
  const verdict = (value, target) =>
    target === undefined ? {} : { target, met: lowerIsBetter ? value <= target : value >= target };
  const [ours, ...peers] = contenders.map((one) => ({ ...one, median: median(one.samples) }));
  return [
    { ...ours, ...verdict(ours.median, limit) },
    ...peers.map((peer) => {
      const ratio = ours.median / peer.median;
      return { ...peer, ratio, ...verdict(ratio, targets[peer.name]) };
    }),
  ];
}
