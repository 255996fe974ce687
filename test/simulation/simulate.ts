// npm run simulate -- [--seeds 100] [--from 1] [--journal]

import { parseArgs } from 'node:util';
import { simulate } from './scenario.js';

const { values } = parseArgs({
  options: {
    seeds: { type: 'string', default: '100' },
    from: { type: 'string', default: '1' },
    journal: { type: 'boolean', default: false },
  },
});
const [seeds, from] = [Number(values.seeds), Number(values.from)];
if (![seeds, from].every(Number.isSafeInteger)) throw new Error('--seeds and --from take whole numbers');

const totals: Record<string, number> = { 'a write is acknowledged': 0 };
let failed = 0;
for (let seed = from; seed < from + seeds; seed++) {
  const { failure, journal, events, acknowledged } = await simulate(seed);
  if (values.journal) console.log(journal.join('\n'));
  for (const [name, count] of Object.entries({ ...events, 'a write is acknowledged': acknowledged })) {
    totals[name] = (totals[name] ?? 0) + count;
  }
  if (failure) {
    failed++;
    console.log(`seed ${seed}: ${failure}\n  npm run simulate -- --from ${seed} --seeds 1 --journal`);
  }
  if (process.stderr.isTTY) process.stderr.write(`${seed - from + 1} of ${seeds}\r`);
}
for (const [name, count] of Object.entries(totals).sort())
  console.log(`${String(count).padStart(9)}  ${name}`);
console.log(`${seeds - failed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
