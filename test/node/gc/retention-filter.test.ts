import { describe, expect, test } from 'vitest';
import { DAY_MS } from '../../../common/async/clock.js';
import { parsePolicy } from '../../../common/policy/parse.js';
import type { StoredRow } from '../../../node/catalog/rows/row.js';
import { type FilterRules, makeCompactionFilter } from '../../../node/gc/compaction-filter.js';
import { RetentionFilter } from '../../../node/gc/retention-filter.js';
import { PolicyEvaluator } from '../../../node/verifier/retention/policy-evaluator.js';
import { DAY_MICROS, randomHistory, randomPolicy, rowAt, uniformPartitions } from '../../support/policies.js';
import cases from '../../support/policy-cases.json' with { type: 'json' };
import { Random } from '../../support/random.js';

const TODAY = 100;

function rowOf(text: string) {
  return rowAt(Number(text.slice(2)), { deleted: text.startsWith('T') });
}

test.each(cases.collect)('$policy retains $retained of $history', ({ policy, now, history, retained }) => {
  const rows = history.map(rowOf);
  expect(new RetentionFilter(parsePolicy(policy), now / 1000).retained(rows)).toEqual(retained.map(rowOf));
  const required = new PolicyEvaluator(parsePolicy(policy)).evaluate(rows, now / 1000).required;
  expect(history.filter((_, index) => required[index])).toEqual(retained);
});

test("the retention filter and the verifier's evaluator agree", () => {
  const random = new Random(4);
  for (let run = 0; run < 10_000; run++) {
    const [policy, history] = [randomPolicy(random, DAY_MICROS), randomHistory(random, TODAY)];
    const retained = new RetentionFilter(policy, TODAY * DAY_MS).retained(history);
    const required = new PolicyEvaluator(policy).evaluate(history, TODAY * DAY_MS).required;
    expect(history.map((row) => retained.includes(row)).join()).toBe(required.join());
  }
});

describe('the catalog pass', () => {
  const flag = (day: number, restore = 0) => ({ trashed: { day, restore } });
  const pass = (history: StoredRow[], rules: Partial<FilterRules> = {}) =>
    makeCompactionFilter({
      policy: parsePolicy('versions = 1'),
      trashDays: 7,
      timeMs: TODAY * DAY_MS,
      restore: 0,
      partitions: uniformPartitions(0, 1000),
      ...rules,
    })(history);

  test('flags what is not retained, and leaves the rest as the same objects', () => {
    const history = [rowAt(3), rowAt(2), rowAt(1, flag(99))];
    const after = pass(history);
    expect(after).toEqual([rowAt(3), rowAt(2, flag(TODAY)), rowAt(1, flag(99))]);
    expect(after.map((row) => history.includes(row))).toEqual([true, false, true]);
  });

  test('drops trash only when its days are wholly over, or at once with none', () => {
    expect(pass([rowAt(3), rowAt(2, flag(93)), rowAt(1, flag(92))])).toEqual([rowAt(3), rowAt(2, flag(93))]);
    expect(pass([rowAt(3), rowAt(2)], { trashDays: 0 })).toEqual([rowAt(3)]);
  });

  test('unflags what the policy retains again, however long it has been in trash', () => {
    expect(pass([rowAt(2), rowAt(1, flag(1))], { policy: parsePolicy('all()') })).toEqual([
      rowAt(2),
      rowAt(1),
    ]);
  });

  test('starts a full new wait after a restore', () => {
    expect(pass([rowAt(2), rowAt(1, flag(1))], { restore: 1 })).toEqual([rowAt(2), rowAt(1, flag(TODAY, 1))]);
  });

  test('drops nothing above the watermark', () => {
    const after = pass([rowAt(1001, { deleted: true }), rowAt(1000)], { trashDays: 0 });
    expect(after).toEqual([rowAt(1001, { deleted: true, ...flag(TODAY) })]);
  });

  test.each([{ deleted: true }, { expiresAtMs: 5 }, {}])(
    'keeps %j while it covers an older value',
    (fields) => {
      const history = [rowAt(2, { ...fields, ...flag(1) }), rowAt(1, flag(99))];
      expect(pass(history, { policy: parsePolicy('any()') })).toEqual(history);
    },
  );

  test('holds pieces and links to one version whatever the policy', () => {
    for (const space of ['piece', 'link'] as const) {
      const history = [rowAt(2, { space }), rowAt(1, { space })];
      for (const policy of ['any()', 'all()'].map((text) => parsePolicy(text))) {
        expect(pass(history, { policy, trashDays: 0 })).toEqual([history[0]]);
      }
    }
  });

  test('leaves disowned rows out of the history, and drops them whatever the watermark', () => {
    const after = pass([rowAt(3), rowAt(2, flag(1)), rowAt(1, { tenure: 1 })], {
      partitions: uniformPartitions(1, 0),
    });
    expect(after).toEqual([rowAt(3, flag(TODAY)), rowAt(1, { tenure: 1 })]);
  });

  test('touches nothing when the rows know of a later tenure than it does', () => {
    const history = [rowAt(2, { tenure: 1 }), rowAt(1, { tenure: 1 })];
    expect(pass(history, { trashDays: 0 })).toEqual(history);
  });
});
