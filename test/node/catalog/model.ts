// Random operations on a catalog and on a sorted map, with every kind of read compared.

import { deepStrictEqual as same } from 'node:assert';
import { DAY_MS } from '../../../common/async/clock.js';
import { parseDirectedPolicy } from '../../../common/policy/parse.js';
import type { Catalog } from '../../../node/catalog/catalog.js';
import {
  isFlagged,
  isValue,
  KEY_SPACES,
  type StoredRow,
  versionMicros,
} from '../../../node/catalog/rows/row.js';
import { Random } from '../../support/random.js';
import { CatalogHarness, TINY } from './harness.js';
import { all, awkwardNames, compareRows, historiesOf, row, SortedMap, tombstone } from './rows.js';

const POLICIES = ['versions = 1', 'versions = 3', 'any(versions = 1, ttl = 3d)', 'ttl = 9d', 'all()'];

/** Returns the deepest level that it reached. */
export async function runModel(seed: number, operations: number) {
  const random = new Random(seed);
  const sliceRows = random.pick([5, 10_000]);
  const rig = new CatalogHarness({
    ...TINY,
    blockBytes: random.pick([1, 400, 1500]),
    openFiles: random.pick([1, 4, 99]),
    sliceRows,
  });
  const model = new SortedMap();
  const names = awkwardNames(random, random.pick([4, 60, 400]));
  let deepest = 0;

  const randomRow = () => {
    // Versions arrive out of order, as they do from repair, and now and then twice.
    const [name, tick] = [random.chance(0.2) ? names[0]! : random.pick(names), 1 + random.below(5000)];
    const fields = {
      space: random.chance(0.7) ? KEY_SPACES[1] : random.pick(KEY_SPACES),
      // A row of a later tenure keeps the pass off its whole history, or in a long one off its slice.
      tenure: random.chance(0.05) && sliceRows > 5 ? 1 : 0,
    };
    if (random.chance(0.2)) return tombstone(name, tick, fields);
    const expiry = random.chance(0.15) && { expiresAtMs: rig.rules.timeMs + random.below(3 * DAY_MS) };
    const metadata: Record<string, string> = random.chance(0.2)
      ? { type: 'é'.repeat(random.below(200)) }
      : {};
    return row(name, tick, { ...fields, ...expiry, metadata });
  };
  const put = async () => {
    const batches = Array.from({ length: 1 + random.below(4) }, () =>
      Array.from({ length: 1 + random.below(8) }, randomRow),
    );
    await Promise.all(batches.map((batch) => rig.catalog.put(batch)));
    model.put(batches.flat());
  };
  const collect = async () => {
    const { timeMs } = rig.rules;
    const policy = parseDirectedPolicy(random.pick(POLICIES));
    rig.rules = {
      ...rig.rules,
      policy,
      trashDays: random.below(3),
      timeMs: timeMs + random.below(2 * DAY_MS),
    };
    await rig.collect();
    model.compactionFilter(rig.compactionFilter);
    if (sliceRows > 5) return;
    // A tombstone at the edge of a slice is left for a later pass, and may hold up the dropping of rows.
    const rows = (await all(rig.catalog.scan())).flat();
    const shown = (row: StoredRow) => isValue(row, rig.rules.timeMs) && !isFlagged(row, rig.rules.restore);
    same(rows.filter(shown), model.rows().filter(shown));
    model.compactionFilter(() => []);
    model.put(rows);
  };
  const cutPower = async () => {
    rig.disk.cutPower(random);
    await rig.stop();
    await rig.start();
  };
  const restore = () => void rig.rules.restore++;
  const compare = () => compareReads(rig.catalog, model.rows(), random, names, rig.rules.restore);
  const flush = () => rig.catalog.flush();
  const rare = [flush, flush, () => rig.catalog.merge(), collect, restore, () => rig.reopen(), cutPower];

  try {
    await rig.start();
    for (let count = 0; count < operations; count++) {
      await (random.chance(0.6) ? put() : random.pick(rare)());
      if (random.chance(0.25)) await compare();
      deepest = Math.max(deepest, rig.catalog.stats().levels.length - 1);
      same(rig.verifier!.rejection, undefined);
    }
    await rig.settle();
    await compare();
    return deepest;
  } finally {
    await rig.stop();
  }
}

async function compareReads(
  catalog: Catalog,
  rows: StoredRow[],
  random: Random,
  names: string[],
  restore: number,
) {
  same((await all(catalog.scan())).flat(), rows);
  const histories = historiesOf(rows);
  for (let count = 0; count < 4; count++) {
    const { space, name } =
      rows.length > 0 && random.chance(0.7) ? random.pick(rows) : row(random.pick(names));
    const history = histories.get(`${space} ${name}`) ?? [];
    const id = { space, name, version: (random.pick(history) ?? row(name, 9999)).version };
    const tenure = random.below(2);
    same(
      await catalog.newest(id, tenure),
      history.find((row) => row.tenure === tenure),
    );
    same(
      await catalog.get(id),
      history.find((row) => row.version === id.version),
    );
    same(await catalog.get({ ...id, version: row(name, 9999).version }), undefined);
    same(await all(catalog.history(id)), history);
    same(
      await all(catalog.history(id, id.version)),
      history.filter((row) => row.version < id.version),
    );

    const accept = random.pick([
      () => true,
      (row: StoredRow) => row.tenure === tenure && !isFlagged(row, restore),
    ]);
    const heads = [...histories.values()].flatMap(
      (rows) => rows.find((row) => row.space === space && accept(row)) ?? [],
    );
    const from = random.chance(0.2) ? undefined : name;
    const order = (row: StoredRow) =>
      from === undefined ? 0 : compareRows({ ...row, version: id.version }, id);
    const limit = random.pick([3, 30, Infinity]);
    const forward = heads.filter((row) => order(row) >= 0);
    const backward = heads.filter((row) => order(row) <= 0).reverse();
    same(await all(catalog.heads({ space, from, accept }), limit), forward.slice(0, limit));
    same(await all(catalog.heads({ space, from, accept, reverse: true }), limit), backward.slice(0, limit));

    if (count > 0) continue;
    const aboveMicros = versionMicros(row(name, random.below(5000)).version);
    same(
      (await all(catalog.scan({ after: id, aboveMicros }))).flat(),
      rows.filter((row) => compareRows(row, id) > 0 && versionMicros(row.version) > aboveMicros),
    );
  }
  same(
    rows.filter(({ version }) => versionMicros(version) > catalog.highestMicros),
    [],
  );
}
