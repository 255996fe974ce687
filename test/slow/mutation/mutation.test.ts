// Each mistake of mutations.ts is put into the writer, which then takes writes and runs a GC job beside the real
// verifier. Whatever an honest writer still has after the same story, the mistaken one must have too.

import { expect, test } from 'vitest';
import { DAY_MS } from '../../../common/async/clock.js';
import { readIntactCommits } from '../../../node/catalog/log/write-ahead-log.js';
import type { StoredRow } from '../../../node/catalog/rows/row.js';
import { decodeEntry } from '../../../node/catalog/rows/row-codec.js';
import { readIntactBlocks } from '../../../node/catalog/table/table-reader.js';
import { eventually } from '../../support/eventually.js';
import { GcHarness, VOLUME, type WriterCode } from '../../support/gc-harness.js';
import { loadMutant, type Mistake } from './mutant.js';
import { type Mutation, MUTATIONS } from './mutations.js';
import { writeVersions } from './versioned-rows.js';

const POLICY = 'any(versions = 1, all(versions = 2, ttl = 30d))';
const RULES = `${POLICY}; "logs/": any(); "logs/kept/": all()`;
const BUCKET_RULES = `${POLICY}; "pail/": any()`;

type Terms = Pick<Mutation, 'trashDays' | 'restore' | 'races' | 'rules' | 'versions'>;

/** Returns every row that was written, in an order that is the same for each run. */
async function runStory(
  { trashDays = 0, restore, races, rules, versions }: Terms,
  code?: WriterCode,
  mistake?: Mistake,
) {
  const policy = rules ? RULES : versions ? BUCKET_RULES : POLICY;
  const rig = await GcHarness.start({ policy, trashDays }, 0, code);
  const written: StoredRow[] = [];
  const put = async (name: string, fields?: Partial<StoredRow>) => written.push(await rig.put(name, fields));
  const putEach = async (from: number, to: number) => {
    for (let index = from; index < to; index++) await put(`name-${index}`);
  };

  // `raced` has a loser between its two versions. Returns the parent for a row that hides the newest of `still racing`.
  const race = async () => {
    const first = await rig.put('raced');
    const loser = await rig.put('raced', { parent: first.version });
    const winner = await rig.put('raced', { parent: first.version });
    const { version } = rig.nextRow('raced', {});
    const repeat = { ...winner, version, parent: winner.version, original: winner.version };
    await rig.catalog.put([repeat]);
    const beneath = await rig.put('still racing');
    written.push(first, loser, winner, repeat, beneath);
    await put('still racing', { parent: beneath.version });
    return beneath.version;
  };

  // Two honest jobs leave trash of which one part is due at the third, and the other a day later.
  for (let version = 0; version < 2; version++) await putEach(0, 40);
  for (const [first, days] of [
    [0, 1],
    [10, 7],
  ] as const) {
    await putEach(first, first + 10);
    written.push(await rig.upload('an orphan'), await rig.delete(`name-${first + 5}`));
    await rig.collect();
    rig.nowMs += days * DAY_MS;
  }
  if (restore) await rig.beginRestore();

  // With the verifier away, the job begins before any of these flushes and merges is judged.
  await rig.verifier.close();
  if (mistake) mistake.on = true;
  const everywhere = () => rig.partitions.tenures.map(() => rig.nowMs * 1000);
  await putEach(20, 30);
  await put('expires', { expiresAtMs: rig.nowMs + DAY_MS });
  for (const name of rules ? ['logs/a', 'logs/kept/a', 'old/logs/a'] : []) {
    for (let version = 0; version < 3; version++) await put(name);
  }
  const parent = races ? await race() : undefined;
  const bucket = versions ? await writeVersions(rig, written) : undefined;
  const confirmedMicros = everywhere();
  await bucket?.removeLate();
  if (parent) await put('still racing', { parent });
  for (let version = 0; version < 3; version++) await putEach(40, 43);
  await rig.setPartitions({ confirmedMicros, watermarksMicros: everywhere() });
  for (let version = 0; version < 3; version++) await putEach(43, 46);
  await putEach(46, 130);
  const inFlight = await rig.upload('in flight');
  written.push(inFlight);
  rig.inFlight = [inFlight.blobs[0]!.key];
  rig.tamper.compact = async (options) => {
    rig.tamper = {};
    await put('after the catalog pass');
    return rig.blobs.compact(options);
  };
  await rig.startJob();
  await eventually(() => expect(rig.jobs.report()?.detail).not.toBe('starting'));
  await rig.startVerifier();
  const job = await rig.jobEnded();
  await rig.verifier.drain();

  if (mistake) mistake.on = false;
  await rig.restart();
  await rig.verifier.drain();
  return { rig, written, job, bucket };
}

/** Which rows and blobs the engines have, by the index of the write. */
async function served(rig: GcHarness, written: StoredRow[]) {
  const found = [];
  for (const [index, row] of written.entries()) {
    if (await rig.catalog.get(row)) found.push(`row ${index}`);
    if (!row.deleted && (await rig.blobOf(row)) !== 'gone') found.push(`blob ${index}`);
  }
  return found;
}

/** The same for any file on the volume, installed or not. */
async function stored(rig: GcHarness, written: StoredRow[]) {
  const versions = new Set<string>();
  const logs: Buffer[] = [];
  for (const [path, bytes] of rig.disk.files()) {
    if (/hashstore.*\.log$/.test(path)) logs.push(bytes);
    if (!/catalog.*\.(table|wal)$/.test(path)) continue;
    const read = path.endsWith('.wal') ? readIntactCommits : readIntactBlocks;
    for await (const entries of read(rig.host().fs, path)) {
      for (const entry of entries) versions.add(decodeEntry(entry).version);
    }
  }
  const holds = ({ key }: { key: string }) =>
    logs.some((log) => log.includes(Buffer.from(key, 'hex')) && log.includes(rig.contents.get(key)!));
  return written.flatMap(({ version, blobs }, index) => [
    ...(versions.has(version) ? [`row ${index}`] : []),
    ...(blobs.some(holds) ? [`blob ${index}`] : []),
  ]);
}

const honestRuns = new Map<string, string[]>();

async function keptByHonestWriter({ trashDays, restore, races, rules, versions }: Terms) {
  const terms = JSON.stringify({ trashDays, restore, races, rules, versions });
  if (!honestRuns.has(terms)) {
    const { rig, written, job } = await runStory({ trashDays, restore, races, rules, versions });
    expect([job.state, rig.verifier.report().rejection]).toEqual(['done', undefined]);
    honestRuns.set(terms, await served(rig, written));
  }
  return honestRuns.get(terms)!;
}

test('a locked version survives any() with trashDays: 0, even under a removal', async () => {
  const { rig, job, bucket } = await runStory({ trashDays: 0, versions: true });
  expect([job.state, rig.verifier.report().rejection]).toEqual(['done', undefined]);
  const fateOf = async (row) => [Boolean(await rig.catalog.get(row)), await rig.blobOf(row)];
  for (const row of bucket.locked) expect(await fateOf(row), row.name).toEqual([true, 'live']);
  for (const row of bucket.unlocked) expect(await fateOf(row), row.name).toEqual([false, 'gone']);
});

test.each(MUTATIONS.map((mutation) => [mutation.name, mutation] as const))('%s', async (_, mutation) => {
  const { code, mistake } = loadMutant(mutation);
  const required = await keptByHonestWriter(mutation);
  const { rig, written } = await runStory(mutation, code, mistake);
  expect(mistake.reached, 'how often the mistake ran').toBeGreaterThan(0);

  if (mutation.rejection) {
    const events = String(rig.disk.files().get(`${VOLUME}/verifier/audit.log`))
      .trim()
      .split('\n');
    const rejections = events.map((line) => JSON.parse(line)).filter(({ event }) => event === 'rejected');
    expect(rejections.map(({ reason }) => reason).join('\n')).toMatch(mutation.rejection);
    expect(rig.verifier.report().rejection).toBeDefined();
  }
  const found = new Set(await (mutation.installed ? stored : served)(rig, written));
  // A job that was stopped early never came to the last write.
  const wasWritten = (item: string) => Number(item.split(' ')[1]) < written.length;
  expect(required.filter((item) => wasWritten(item) && !found.has(item))).toEqual([]);
});
