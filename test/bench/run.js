// `npm run bench -- [ROW...] [flags]`: measures the rows in rows/ and prints a table.

import { writeFileSync } from 'node:fs';
import { Command, InvalidArgumentError } from 'commander';
import { chartOf } from './runner/chart.js';
import { measureRow } from './runner/measure.js';
import { describeMachine, tableOf } from './runner/report.js';
import { loadRows, selectRows } from './runner/rows.js';

function wholeNumber(most) {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from 1 to ${most}.`);
  };
}

const program = new Command('npm run bench --')
  .description('Measure piecestore beside its peers, which are installed into the cache folder on first use.')
  .argument('[rows...]', 'names of rows, or their beginnings (default: all)')
  .option('--list', 'print the rows and measure nothing')
  .option('--rounds <n>', 'measurements of each contender (default: 5)', wholeNumber(99))
  .option('--seconds <n>', 'the length of a timed measurement (default: 3)', wholeNumber(60))
  .option('--quick', 'one short round on little data: it shows that a row works, not how fast')
  .option('--json', 'print JSON, with every sample')
  .option('--chart <file>', 'also draw an SVG chart')
  .parse();
const flags = program.opts();
const { quick = false, rounds = quick ? 1 : undefined, seconds = quick ? 1 : 3 } = flags;

try {
  const rows = selectRows(await loadRows(), program.args);
  if (flags.list) {
    for (const { name, title } of rows) console.log(`${name.padEnd(28)}${title}`);
  } else {
    const results = [];
    for (const row of rows) results.push(await measureRow(row, { quick, rounds, seconds }));
    const report = { machine: describeMachine(), quick, seconds, rows: results };
    console.log(flags.json ? JSON.stringify(report, undefined, 2) : tableOf(report));
    if (flags.chart) writeFileSync(flags.chart, chartOf(report));
    if (results.some(({ error }) => error)) process.exitCode = 1;
  }
} catch (error) {
  program.error(error.message);
}
