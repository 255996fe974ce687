// Random lives of a node, held against a list of rows that is collected by the verifier's evaluator. In half of
// them the node also has losers and repeats, of which the list knows nothing.

import { expect, test } from 'vitest';
import { DAY_MS } from '../../../common/async/clock.js';
import { planRollout } from '../../../common/policy/rollout.js';
import { parseRules, retentionOf } from '../../../common/policy/rules.js';
import { isValue, type StoredRow } from '../../../node/catalog/rows/row.js';
import { evaluatorsOf } from '../../../node/verifier/retention/policy-evaluator.js';
import { GcHarness } from '../../support/gc-harness.js';
import { DAY_MICROS, NAMES_IN_FOLDERS as NAMES, randomRules } from '../../support/policies.js';

/** Newest first, each with the day since which it has been in trash. */
type History = { row: StoredRow; trashedOn?: number }[];

function collected(name: string, history: History, { retention, nowMs }: GcHarness): History {
  const today = Math.floor(nowMs / DAY_MS);
  const rows = history.map(({ row }) => row);
  const required = evaluatorsOf(parseRules(retention.policy))(name).evaluate(rows, nowMs).required;
  const staying: History = [];
  for (const [index, { row, trashedOn = today }] of [...history.entries()].reverse()) {
    const due = !required[index] && (retention.trashDays === 0 || today > trashedOn + retention.trashDays);
    const beneath = isValue(row, nowMs) ? staying : staying.slice(0, 1);
    if (due && !beneath.some((older) => isValue(older.row, nowMs))) continue;
    staying.unshift({ row, trashedOn: required[index] ? undefined : trashedOn });
  }
  return staying;
}

test.each([1, 2, 3, 4, 5, 6])('rows and blobs follow the model, seed %i', async (seed) => {
  const rig = await GcHarness.start({ policy: 'any(versions = 1, ttl = 3d)', trashDays: 2 }, seed);
  const { random } = rig;
  const model = new Map(NAMES.map((name): [string, History] => [name, []]));
  const written: StoredRow[] = [];
  const record = (row: StoredRow) => {
    model.get(row.name)!.unshift({ row });
    if (!row.deleted) written.push(row);
  };

  const races = seed % 2 === 0;
  const extras = new Set<string>();
  const heads = new Map<string, string>();
  const append = async (name: string, write: (fields: Partial<StoredRow>) => Promise<StoredRow>) => {
    if (!races) return write({});
    const parent = heads.get(name) ?? '0'.repeat(24);
    while (random.chance(0.3)) {
      const loser = await (random.chance(0.7) ? rig.put(name, { parent }) : rig.delete(name, { parent }));
      extras.add(loser.version);
      if (!loser.deleted) written.push(loser);
    }
    const row = await write({ parent, ...(random.chance(0.3) && { copied: true }) });
    heads.set(name, row.version);
    return row;
  };
  const change = async (write: (name: string, fields: Partial<StoredRow>) => Promise<StoredRow>) => {
    const name = random.pick(NAMES);
    const row = await append(name, (fields) => write(name, fields));
    record(row);
    while (races && random.chance(0.3)) {
      await append(name, async (fields) => {
        const repeat = { ...row, ...fields, version: rig.nextRow(name, {}).version, original: row.version };
        extras.add(repeat.version);
        await rig.catalog.put([repeat]);
        return repeat;
      });
    }
  };

  const put = () => change((name, fields) => rig.put(name, fields));
  const putExpiring = () =>
    change((name, fields) =>
      rig.put(name, { ...fields, expiresAtMs: rig.nowMs + 10 + random.below(3 * DAY_MS) }),
    );
  const remove = () => change((name, fields) => rig.delete(name, fields));
  const wait = async () => void (rig.nowMs += random.below(2 * DAY_MS));
  const restore = async () => {
    await rig.beginRestore();
    for (const entry of [...model.values()].flat()) entry.trashedOn = undefined;
  };
  const changeRetention = async () => {
    const to = retentionOf({ ...randomRules(random, DAY_MICROS), trashDays: random.below(4) });
    for (const { role, ...retention } of planRollout(rig.retention, to).steps) {
      await (role === 'writer' ? rig.tellWriter(retention) : rig.tellVerifier(retention));
      if (random.chance(0.5)) await collect();
    }
  };
  const reopen = async () => {
    if (random.chance(0.5)) rig.disk.cutPower(random);
    await rig.restart();
  };
  const collect = async () => {
    await rig.collect({ kind: random.pick(['scheduled', 'requested'] as const) });
    for (const [name, history] of model) model.set(name, collected(name, history, rig));
    const entries = [...model.values()].flat();
    for (const row of written.filter((each) => isValue(each, rig.nowMs))) {
      const entry = entries.find((each) => each.row === row);
      const allowed = entry ? [entry.trashedOn === undefined ? 'live' : 'trash'] : ['trash', 'gone'];
      expect(allowed).toContain(await rig.blobOf(row));
    }
  };

  const actions = [put, put, put, put, put, putExpiring, remove, remove, wait, wait, collect, collect];
  for (let step = 0; step < 150; step++) {
    await random.pick(random.chance(0.85) ? actions : [restore, changeRetention, reopen])();
    const found = (await rig.rows())
      .filter(({ version }) => !extras.has(version))
      .map((row) => `${row.version} ${row.copied} ${rig.isFlagged(row) ? row.trashed?.day : undefined}`);
    expect(found).toEqual(
      [...model.values()].flat().map(({ row, trashedOn }) => `${row.version} ${row.copied} ${trashedOn}`),
    );
  }
  await rig.expectEveryValueReadable();

  await rig.tellVerifier((rig.retention = { policy: 'any()', trashDays: 0 }));
  await collect();
  expect(await rig.rows()).toEqual([]);
  for (const row of written) expect(await rig.blobOf(row)).toBe('gone');
  expect(rig.verifier.report().rejection).toBeUndefined();
});
