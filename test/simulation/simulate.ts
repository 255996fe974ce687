// npm run simulate -- [--seeds 100] [--from 1] [--drill NAME] [--journal] [--bail]

import { parseArgs } from 'node:util';
import { EXPECTED } from './coverage.js';
import { DRILLS } from './drills.js';
import { simulate } from './scenario.js';

/** So many seeds reach everything that is expected, several times over. */
const LONG_RUN_SEEDS = 1000;

const { values } = parseArgs({
  options: {
    seeds: { type: 'string', default: '100' },
    from: { type: 'string', default: '1' },
    drill: { type: 'string' },
    journal: { type: 'boolean', default: false },
    bail: { type: 'boolean', default: false },
  },
});
const { drill } = values;
const [seeds, from] = [Number(values.seeds), Number(values.from)];
if (![seeds, from].every(Number.isSafeInteger)) throw new Error('--seeds and --from take whole numbers');
if (drill !== undefined && !(drill in DRILLS))
  throw new Error(`--drill takes one of: ${Object.keys(DRILLS).join('; ')}`);

const totals = new Map(EXPECTED.map((name) => [name, 0]));
let [passed, failed] = [0, 0];
for (let seed = from; seed < from + seeds && !(values.bail && failed > 0); seed++) {
  const { failure, world } = await simulate(seed, drill);
  if (values.journal) console.log(world.journal.join('\n'));
  for (const [name, count] of Object.entries(world.counts)) totals.set(name, (totals.get(name) ?? 0) + count);
  if (failure) {
    failed++;
    const again = `--from ${seed} --seeds 1${drill ? ` --drill '${drill}'` : ''} --journal`;
    console.log(`seed ${seed}: ${failure}\n  npm run simulate -- ${again}`);
  } else passed++;
  if (process.stderr.isTTY) process.stderr.write(`${seed - from + 1} of ${seeds}\r`);
}
for (const [name, count] of seeds > 1 ? [...totals].sort() : [])
  console.log(`${String(count).padStart(9)}  ${name}`);
const missed = passed >= LONG_RUN_SEEDS && !drill ? EXPECTED.filter((name) => totals.get(name) === 0) : [];
for (const name of missed) console.log(`never reached: ${name}`);
console.log(`${passed} passed, ${failed} failed`);
process.exitCode = failed + missed.length > 0 ? 1 : 0;
