// The model of one name's order holds in each scenario, and needs every one of its rules.

import { readFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { counterexample, findSpin, MODEL, type Spin } from './spin.js';

const owners = (...ordinals: number[]) => ordinals.reduce((set, ordinal) => set | (1 << ordinal), 0);

/** Each with the rules that it cannot do without. Unless it says otherwise, two creates race on three owners. */
const SCENARIOS = [
  {
    name: 'two creates race, and one tries again',
    settings: { BALLOTS: 3 },
    needs: [
      ...['PREPARE_ABOVE_PROMISE', 'KEEP_PROMISE', 'NOTHING_ABOVE_PARENT', 'MARK_COPIES'],
      ...['READ_ONLY_CHOSEN', 'REFUSE_ONLY_ON_CHOSEN', 'NEWEST_EVERYWHERE'],
    ],
  },
  {
    name: 'an update races with a put, and one tries again',
    settings: { FIRST: 'UPDATE', SECOND: 'PUT', BALLOTS: 3 },
    needs: ['FIND_OWN_WRITE', 'WRITE_BACK_PARENT'],
  },
  { name: 'a read repeats the row of a create', settings: { SECOND: 'GET', BALLOTS: 3 }, needs: [] },
  { name: 'an owner restarts', settings: { FAULT: 'RESTART' }, needs: ['SEAL_AFTER_RESTART'] },
  {
    name: 'an owner is wiped',
    settings: { FAULT: 'WIPE' },
    needs: [
      'VOTERS_IN_SYNC',
      'WITNESSES_IN_SYNC',
      'WIPED_TAKES_NO_PART',
      'OUTWAIT_PREPARES',
      'SEAL_AFTER_CATCH_UP',
      'SEAL_SOURCES',
    ],
  },
  {
    name: 'one of two owners is wiped',
    settings: { FAULT: 'WIPE', OLD: owners(0, 1), FIRST: 'PUT', BALLOTS: 3 },
    needs: [],
  },
  {
    name: 'one of two owners is replaced',
    settings: { OLD: owners(0, 1), NEW: owners(1, 2), FIRST: 'PUT' },
    needs: [],
  },
  {
    name: 'one of three owners is replaced, under requests that are behind',
    settings: { NEW: owners(1, 2, 3), BEHIND: 1 },
    needs: ['UNMARK_AFTER_CATCH_UP'],
  },
  {
    name: 'three owners become one',
    settings: { NEW: owners(2) },
    needs: ['STAYERS_CATCH_UP', 'SAME_LAYOUT', 'WRITE_TO_BOTH_LAYOUTS', 'READ_FROM_BOTH_LAYOUTS'],
  },
] as { name: string; settings: Record<string, string | number>; needs: string[] }[];

let spin: Spin;
beforeAll(async () => void (spin = await findSpin()));

for (const { name, settings, needs } of SCENARIOS) {
  test(`it holds when ${name}`, async () => {
    expect(await counterexample(spin, settings)).toBeUndefined();
  });

  test.for(needs)(`it fails without %s when ${name}`, async (rule) => {
    expect(await counterexample(spin, { ...settings, WITHOUT: rule })).toBeDefined();
  });
}

test('every rule of the model is taken out in some scenario', () => {
  const [, section] = readFileSync(MODEL, 'utf8').split(/\/\* The (?:rules|scenario)\./);
  const rules = [...section!.matchAll(/^#define (\w+) +\d+ \/\*/gm)].map(([, rule]) => rule);
  expect(SCENARIOS.flatMap(({ needs }) => needs).sort()).toEqual(rules.sort());
});
