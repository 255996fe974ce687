// Runs a piece of work again and again, with a fault at its first file operation, then at its second, and so on.
// After each, nothing acknowledged is lost, nothing is invented, the verifier objects to nothing and no litter stays.

import { deepStrictEqual as same, ok } from 'node:assert';
import { isDeepStrictEqual } from 'node:util';
import type { CatalogTuning } from '../../../node/catalog/catalog.js';
import type { StoredRow } from '../../../node/catalog/rows/row.js';
import { Random } from '../../support/random.js';
import { drained } from '../../support/receipt-loop.js';
import { diskError, type Operation } from '../../support/simulated-file-system.js';
import { CatalogHarness, STILL, TINY } from './harness.js';
import { historiesOf, idOf, nameOf, row, rowsOf, SortedMap, tombstone } from './rows.js';

class Trial {
  readonly rig: CatalogHarness;
  readonly acknowledged = new SortedMap();
  readonly lastWriteFailed = new Set<StoredRow[]>();
  collection: 'none' | 'begun' | 'done' = 'none';

  constructor(tuning: Partial<CatalogTuning>) {
    this.rig = new CatalogHarness(tuning);
  }

  async put(rows: StoredRow[]) {
    this.lastWriteFailed.add(rows);
    await this.rig.catalog.put(rows);
    this.lastWriteFailed.delete(rows);
    this.acknowledged.put(rows);
  }

  async table(rows: StoredRow[]) {
    await this.put(rows);
    await this.rig.catalog.flush();
  }

  /** A put is there wholly or not at all, and a name's history is as before the GC pass or as after it. */
  check(rows: StoredRow[]) {
    const ids = new Set(rows.map(idOf));
    const expected = new SortedMap();
    expected.put(this.acknowledged.rows());
    for (const put of this.lastWriteFailed) if (put.some((row) => ids.has(idOf(row)))) expected.put(put);
    const found = historiesOf(rows);
    expected.compactionFilter((before) => {
      const untouched = isDeepStrictEqual(found.get(`object ${before[0]!.name}`), before);
      return this.collection === 'none' || (this.collection === 'begun' && untouched)
        ? before
        : this.rig.compactionFilter(before);
    });
    same(rows, expected.rows());
  }
}

interface Work {
  tuning: Partial<CatalogTuning>;
  prepare(trial: Trial): Promise<unknown>;
  /** Each step is tried even if the one before failed. */
  steps(trial: Trial): (() => Promise<unknown>)[];
}

const commits = (trial: Trial, count: number, size: number) =>
  Array.from({ length: count }, (_, first) => () => trial.put(rowsOf(size, { first, step: count, tick: 7 })));
const verify =
  ({ rig }: Trial) =>
  () =>
    rig.verifier!.drain();

export const WORK = {
  creation: {
    tuning: STILL,
    prepare: async () => undefined,
    steps: (trial) => [() => trial.rig.open(), ...commits(trial, 1, 2)],
  },
  commit: {
    tuning: STILL,
    prepare: ({ rig }) => rig.start(),
    steps: (trial) => [...commits(trial, 4, 8), () => trial.rig.catalog.close()],
  },
  flush: {
    tuning: STILL,
    prepare: (trial) => trial.rig.start().then(() => trial.put(rowsOf(12))),
    steps: (trial) => [() => trial.rig.catalog.flush(), ...commits(trial, 1, 2), verify(trial)],
  },
  'level merge': {
    tuning: STILL,
    async prepare(trial) {
      await trial.rig.start();
      for (const first of [0, 1, 2]) await trial.table(rowsOf(10, { first, step: 2 }));
      await trial.rig.settle();
      await trial.rig.close();
      trial.rig.tuning = TINY;
    },
    steps: (trial) => [() => trial.rig.open(), () => trial.rig.catalog.merge(), verify(trial)],
  },
  'GC pass': {
    tuning: STILL,
    async prepare(trial) {
      await trial.rig.start();
      await trial.table(rowsOf(30));
      await trial.rig.collect();
      await trial.table([tombstone(nameOf(1), 5), row(nameOf(14), 5), tombstone(nameOf(29), 5)]);
      await drained(trial.rig.verifier!);
    },
    steps: (trial) => [
      async () => {
        trial.collection = 'begun';
        await trial.rig.collect();
        trial.collection = 'done';
      },
      verify(trial),
    ],
  },
  recovery: {
    tuning: STILL,
    // It finds two logs, one with an unsynced commit, and a flush that was filed but not installed.
    async prepare(trial) {
      const { rig } = trial;
      await rig.start();
      await trial.table(rowsOf(5));
      await trial.put(rowsOf(5, { tick: 2 }));
      rig.disk.before = async (operation, path) => {
        if (operation !== 'rename' || !path.endsWith('manifest.tmp') || rig.files(/table$/).length < 2)
          return;
        rig.disk.before = () => undefined;
        await trial.put(rowsOf(5, { tick: 3 }));
        rig.disk.before = (operation, path) =>
          operation === 'sync' && path.endsWith('.wal') ? rig.killWriter() : undefined;
        await trial.put(rowsOf(5, { tick: 4 }));
      };
      await rig.catalog.flush().catch(() => undefined);
      await rig.close();
      same([rig.files(/wal$/).length >= 2, trial.lastWriteFailed.size], [true, 1]);
    },
    steps: (trial) => [() => trial.rig.open(), () => trial.rig.catalog.flush(), verify(trial)],
  },
  'writes beside flushes and merges': {
    tuning: TINY,
    prepare: ({ rig }) => rig.start(),
    steps: (trial) => [...commits(trial, 6, 20), () => trial.rig.catalog.merge(), verify(trial)],
  },
} satisfies Record<string, Work>;

type Fault = (rig: CatalogHarness, random: Random, path: string) => void;

/** A failed write leaves its first half, and a failed sync forgets what it should have saved. */
export const FAULTS = {
  'a power cut': (rig) => rig.disk.cutPower(),
  'a power cut that tears writes': (rig, random) => rig.disk.cutPower(random),
  'a killed writer': (rig) => rig.killWriter(),
  EIO: (_rig, _random, path) => {
    throw diskError('EIO', path);
  },
  ENOSPC: (_rig, _random, path) => {
    throw diskError('ENOSPC', path);
  },
} satisfies Record<string, Fault>;

/** Returns the kinds of operation that met the fault. */
export async function atEveryOperation(work: Work, fault: Fault, seed = 0) {
  const struck = new Set<Operation>();
  for (let target = 1; ; target++) {
    const trial = new Trial(work.tuning);
    try {
      const operation = await runTrial(trial, work, fault, target, new Random(seed * 10_000 + target));
      if (!operation) return struck;
      struck.add(operation);
    } catch (error) {
      throw new Error(`with the fault at operation ${target}`, { cause: error });
    } finally {
      await trial.rig.stop();
    }
  }
}

async function runTrial(trial: Trial, work: Work, fault: Fault, target: number, random: Random) {
  const { rig } = trial;
  await work.prepare(trial);
  let struck: Operation | undefined;
  let count = 0;
  // A crash before a read is the same as a crash before the next change.
  const readsMatter = fault === FAULTS.EIO;
  rig.disk.before = (operation, path) => {
    if ((!readsMatter && (operation === 'read' || operation === 'open')) || ++count !== target) return;
    struck = operation;
    fault(rig, random, path);
  };
  for (const step of work.steps(trial)) {
    try {
      await step();
    } catch (error) {
      ok(struck, error as Error);
    }
  }
  rig.disk.before = () => undefined;
  rig.killWriter();
  await rig.stop();

  await rig.start();
  const recovered = await rig.rows();
  trial.check(recovered);
  // What a reader has once seen must outlast a second cut.
  rig.disk.cutPower();
  await rig.stop();
  await rig.start();
  await rig.catalog.put([row('the last')]);
  await rig.settle();
  same(await rig.rows(), [...recovered, row('the last')]);
  same(rig.catalog.damaged, []);
  return struck;
}
