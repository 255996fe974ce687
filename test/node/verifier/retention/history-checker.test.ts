import { expect, test } from 'vitest';
import { DAY_MS } from '../../../../common/async/clock.js';
import { parsePolicy } from '../../../../common/policy/parse.js';
import { isValue, type StoredRow } from '../../../../node/catalog/rows/row.js';
import { makeCompactionFilter } from '../../../../node/gc/compaction-filter.js';
import { RejectedError } from '../../../../node/receipts/receipt.js';
import {
  makeHistoryChecker,
  type RetentionRules,
} from '../../../../node/verifier/retention/history-checker.js';
import {
  DAY_MICROS,
  randomHistory,
  randomPolicy,
  rowAt,
  uniformPartitions,
} from '../../../support/policies.js';
import { Random } from '../../../support/random.js';

const TODAY = 100;
const flag = (day: number, restore = 1) => ({ trashed: { day, restore } });

function randomRules(random: Random): RetentionRules {
  return {
    policy: randomPolicy(random, DAY_MICROS),
    trashDays: random.below(4),
    timeMs: TODAY * DAY_MS + random.pick([0, DAY_MS - 1]),
    restore: 1,
    partitions: uniformPartitions(1, (TODAY - random.below(4)) * DAY_MICROS),
  };
}

test('a writer that retains at least as much, by older partitions, is never rejected', () => {
  const random = new Random(6);
  let dropped = 0;
  for (let run = 0; run < 5000; run++) {
    const rules = randomRules(random);
    const before = randomHistory(random, TODAY);
    const after = makeCompactionFilter({
      ...rules,
      policy: {
        kind: 'any',
        of: [rules.policy, ...(random.chance(0.5) ? [randomPolicy(random, DAY_MICROS)] : [])],
      },
      trashDays: rules.trashDays + random.below(2),
    })(before);
    const later = uniformPartitions(random.pick([1, 2]), TODAY * DAY_MICROS);
    makeHistoryChecker(random.chance(0.7) ? rules : { ...rules, partitions: later })(before, after);
    dropped += before.length - after.length;
  }
  expect(dropped).toBeGreaterThan(1000);
});

test('dropping any row beyond those that the compaction filter drops is rejected, and no older value comes to the top', () => {
  const random = new Random(7);
  for (let run = 0; run < 3000; run++) {
    const rules = randomRules(random);
    const before = randomHistory(random, TODAY).filter((row) => row.tenure <= 1);
    const after = makeCompactionFilter(rules)(before);
    const [was, is] = [before, after].map((rows) => rows.find((row) => row.tenure === 1));
    if (is && isValue(is, rules.timeMs)) expect(is.version).toBe(was?.version);
    if (after.length === 0) continue;
    const greedy = after.toSpliced(random.below(after.length), 1);
    expect(() => makeHistoryChecker(rules)(before, greedy)).toThrow(RejectedError);
  }
});

function randomSlices(random: Random, history: StoredRow[]) {
  const slices = [];
  for (const rest = [...history]; rest.length > 0;) slices.push(rest.splice(0, 1 + random.below(3)));
  return slices;
}

test('a verdict is the same however the history is sliced', () => {
  const random = new Random(8);
  const verdicts = { true: 0, false: 0 };
  const passes = (run: () => void) => {
    try {
      run();
      return true;
    } catch (error) {
      expect(error).toBeInstanceOf(RejectedError);
      return false;
    }
  };
  for (let run = 0; run < 5000; run++) {
    const [rules, before] = [randomRules(random), randomHistory(random, TODAY)];
    const after = makeCompactionFilter(random.chance(0.5) ? rules : randomRules(random))(before).filter(() =>
      random.chance(0.95),
    );
    const check = makeHistoryChecker(rules);
    const whole = passes(() => check(before, after));
    const sliced = passes(() => {
      for (const [index, slice] of randomSlices(random, before).entries()) {
        check(
          slice,
          after.filter((row) => slice.some(({ version }) => version === row.version)),
          index > 0,
        );
      }
    });
    expect(sliced).toBe(whole);
    verdicts[`${whole}`]++;
  }
  expect(Math.min(verdicts.true, verdicts.false)).toBeGreaterThan(1000);
});

test('a history that is filtered in slices is accepted, and its values are hidden or shown as if it were whole', () => {
  const random = new Random(9);
  for (let run = 0; run < 5000; run++) {
    const rules = randomRules(random);
    const before = randomHistory(random, TODAY).filter((row) => row.tenure <= 1);
    const compactionFilter = makeCompactionFilter(rules);
    const after = randomSlices(random, before).flatMap((slice, index, { length }) =>
      compactionFilter(slice, { first: index === 0, last: index === length - 1 }),
    );
    makeHistoryChecker(rules)(before, after);
    const shown = (rows: StoredRow[]) => rows.filter((row) => isValue(row, rules.timeMs) && !row.trashed);
    expect(shown(after)).toEqual(shown(compactionFilter(before)));
  }
});

test.each<[string, StoredRow[], StoredRow[]]>([
  ['was invented', [rowAt(2)], [rowAt(3), rowAt(2)]],
  ['was invented', [], [rowAt(2)]],
  ['was invented', [rowAt(2)], [rowAt(2), rowAt(2)]],
  ['was altered', [rowAt(2)], [rowAt(2, { expiresAtMs: 1 })]],
  ['was altered', [rowAt(2)], [rowAt(2, { tenure: 1 })]],
  ['was trashed, but the policy retains it', [rowAt(2)], [rowAt(2, flag(TODAY))]],
  ['was trashed, but the policy retains it', [rowAt(2, flag(1, 0))], [rowAt(2, flag(1, 1))]],
  ['was trashed with the past day 99', [rowAt(2), rowAt(1)], [rowAt(2), rowAt(1, flag(99))]],
  ['next restore would not lift it', [rowAt(2), rowAt(1)], [rowAt(2), rowAt(1, flag(TODAY, 2))]],
  ['was dropped, but the policy retains it', [rowAt(2, flag(1))], []],
  ['without having been in trash', [rowAt(2), rowAt(1)], [rowAt(2)]],
  ['without having been in trash', [rowAt(2), rowAt(1, flag(1, 0))], [rowAt(2)]],
  ['before its 7 days in trash were over', [rowAt(2), rowAt(1, flag(93))], [rowAt(2)]],
  ['above the watermark', [rowAt(12), rowAt(11, flag(1))], [rowAt(12)]],
  ['uncovers the older version', [rowAt(2, { deleted: true, ...flag(1) }), rowAt(1)], [rowAt(1)]],
])('a rejection says that the row %s', (reason, before, after) => {
  const check = makeHistoryChecker({
    policy: parsePolicy('versions = 1'),
    trashDays: 7,
    timeMs: TODAY * DAY_MS,
    restore: 1,
    partitions: uniformPartitions(0, 10),
  });
  expect(() => check(before, after)).toThrow(new RegExp(`^version \\w+ of object "name" .*${reason}`));
});
