// Histories with losers and repeats, held against the same histories without them.

import { expect, test } from 'vitest';
import { DAY_MS } from '../../../common/async/clock.js';
import { parsePolicy } from '../../../common/policy/parse.js';
import { isValue, type StoredRow, versionMicros } from '../../../node/catalog/rows/row.js';
import { clientVersionOf, VersionChain } from '../../../node/catalog/rows/version-chain.js';
import { previewPage } from '../../../node/gc/policy-preview.js';
import { makeCompactionFilter, type FilterRules } from '../../../node/gc/compaction-filter.js';
import { RejectedError } from '../../../node/receipts/receipt.js';
import { makeHistoryChecker } from '../../../node/verifier/retention/history-checker.js';
import { DAY_MICROS, randomHistory, randomPolicy, rowAt, uniformPartitions } from '../../support/policies.js';
import { Random } from '../../support/random.js';

const TODAY = 100;
const NOW_MS = TODAY * DAY_MS;
const SETTLED = uniformPartitions(1, (TODAY + 1) * DAY_MICROS);

const versionAt = (micros: number) => rowAt(micros).version;
const versionsOf = (rows: StoredRow[]) => rows.map(({ version }) => version);

function onChain(rows: StoredRow[]) {
  const chain = new VersionChain();
  return rows.filter((row) => chain.includes(row));
}

/** The oldest rows of `raced` may be of feature level 1. A loser has any parent, and may be a repeat itself. */
function randomCase(random: Random, rules: Partial<FilterRules> = {}) {
  const plain = randomHistory(random, TODAY).map((row) => ({ ...row, tenure: 1 }));
  const raced: StoredRow[] = [];
  let parent = versionAt(0);
  const append = (row: StoredRow) => {
    for (let below = random.pick([0, 0, 1, 2]); below > 0; below--) {
      raced.unshift({
        ...random.pick(plain),
        version: versionAt(versionMicros(row.version) - below),
        parent: random.pick([parent, versionAt(0), random.pick(raced.concat(rowAt(0))).version]),
        original: random.pick([undefined, undefined, parent]),
      });
    }
    raced.unshift({ ...row, parent, ...(random.chance(0.3) && { copied: true }) });
    parent = row.version;
  };
  const unordered = random.below(3);
  for (const [index, row] of plain.toReversed().entries()) {
    if (index >= unordered) append(row);
    else raced.unshift(row);
    parent = row.version;
    for (let repeat = 1; index + 1 >= unordered && random.chance(0.3); repeat++) {
      append({ ...row, version: versionAt(versionMicros(row.version) + 10 * repeat), original: row.version });
    }
  }
  const policy = randomPolicy(random, DAY_MICROS);
  const common = { policy, trashDays: random.below(3), timeMs: NOW_MS, restore: 1, partitions: SETTLED };
  return { plain, raced, rules: { ...common, ...rules } };
}

function randomSlices(random: Random, history: StoredRow[]) {
  const slices = [];
  for (const rest = [...history]; rest.length > 0;) slices.push(rest.splice(0, 1 + random.below(4)));
  return slices;
}

function checkInSlices(random: Random, rules: FilterRules, before: StoredRow[], after: StoredRow[]) {
  const checkHistory = makeHistoryChecker(rules);
  for (const [index, slice] of randomSlices(random, before).entries()) {
    const staying = after.filter((row) => versionsOf(slice).includes(row.version));
    checkHistory(slice, staying, index > 0);
  }
}

test('the same versions are retained, with all their repeats and no loser', () => {
  const random = new Random(11);
  for (let run = 0; run < 2000; run++) {
    const { plain, raced, rules } = randomCase(random);
    const [expected, after] = [makeCompactionFilter(rules)(plain), makeCompactionFilter(rules)(raced)];
    const retained = versionsOf(expected.filter((row) => !row.trashed));
    const wanted = onChain(raced).filter((row) =>
      retained.includes(isValue(row, NOW_MS) ? clientVersionOf(row) : row.version),
    );
    expect(versionsOf(after.filter((row) => !row.trashed))).toEqual(versionsOf(wanted));
    if (rules.trashDays === 0) {
      expect(versionsOf(after.filter((row) => !row.original))).toEqual(versionsOf(expected));
    }
  }
});

test('with no trash days, one pass leaves nothing of a history that no policy retains', () => {
  const random = new Random(12);
  for (let run = 0; run < 300; run++) {
    const { raced, rules } = randomCase(random, { policy: parsePolicy('any()'), trashDays: 0 });
    if (raced[0]!.space === 'object') expect(makeCompactionFilter(rules)(raced)).toEqual([]);
  }
});

test('an honest writer is accepted and changes no chain, whatever the slices and the rows that it lacks', () => {
  const random = new Random(13);
  for (let run = 0; run < 3000; run++) {
    const watermark = (TODAY + 1 - random.below(6)) * DAY_MICROS + random.pick([0, -1, 100]);
    const { raced, rules } = randomCase(random, { partitions: uniformPartitions(1, watermark) });
    const before = raced.filter((row) => versionMicros(row.version) <= watermark || random.chance(0.7));
    const compactionFilter = makeCompactionFilter(rules);
    const slices = random.chance(0.5) ? [before] : randomSlices(random, before);
    const after = slices.flatMap((slice, index, { length }) =>
      compactionFilter(slice, { first: index === 0, last: index === length - 1 }),
    );
    checkInSlices(random, random.chance(0.5) ? rules : { ...rules, partitions: SETTLED }, before, after);
    expect(versionsOf(onChain(after))).toEqual(
      versionsOf(onChain(before)).filter((version) => versionsOf(after).includes(version)),
    );
    if (after[0] && isValue(after[0], NOW_MS)) expect(after[0].version).toBe(before[0]!.version);
  }
});

test('the verifier rejects one more dropped row, and a flag on any retained row', () => {
  const random = new Random(14);
  for (let run = 0; run < 2000; run++) {
    const { raced, rules } = randomCase(random, {
      partitions: uniformPartitions(1, (TODAY + 1 - random.below(4)) * DAY_MICROS + random.pick([-1, 100])),
    });
    const after = makeCompactionFilter(rules)(raced);
    if (after.length === 0) continue;
    const index = random.below(after.length);
    const row = after[index]!;
    expect(() => checkInSlices(random, rules, raced, after.toSpliced(index, 1))).toThrow(RejectedError);
    if (row.trashed || !onChain(after).includes(row)) continue;
    const flagged = after.with(index, { ...row, trashed: { day: TODAY + 1, restore: 1 } });
    expect(() => checkInSlices(random, rules, raced, flagged)).toThrow('but the policy retains it');
  }
});

test('the preview is that of the history without losers and repeats', async () => {
  const random = new Random(15);
  for (let run = 0; run < 500; run++) {
    const { plain, raced, rules } = randomCase(random);
    const preview = (rows: StoredRow[]) => {
      async function* scan() {
        yield rows;
      }
      return previewPage({
        ...rules,
        catalog: { scan },
        nowMs: NOW_MS,
        latestRestore: 1,
        counts: () => true,
      });
    };
    expect(await preview(raced)).toEqual(await preview(plain));
  }
});

const child = (micros: number, parent: number, fields: Partial<StoredRow> = {}) =>
  rowAt(micros, { parent: versionAt(parent), ...fields });
const twoVersions = (history: StoredRow[], watermark: number) =>
  makeCompactionFilter({
    policy: parsePolicy('versions = 2'),
    trashDays: 0,
    timeMs: NOW_MS,
    restore: 0,
    partitions: uniformPartitions(0, watermark),
  })(history);

test('a repeat whose original is missing counts once', () => {
  const original = versionAt(3);
  const history = [child(5, 4, { original }), child(4, 3, { original }), child(2, 1), child(1, 0)];
  expect(twoVersions(history, 9)).toEqual(history.slice(0, 3));
});

test('a loser that shows because its rival has not arrived pushes no version out', () => {
  const history = [child(5, 4, { original: versionAt(2) }), child(3, 2), child(2, 1), child(1, 0)];
  expect(twoVersions(history, 2)).toEqual(history);
});

test('a row is left alone while the one that hides it may still lose', () => {
  const history = [child(3, 1), child(2, 1), child(1, 0)];
  expect(twoVersions(history, 1)).toEqual(history);
  expect(twoVersions(history, 3)).toEqual([history[0], history[2]]);
});
