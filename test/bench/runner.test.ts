import { existsSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { chartOf } from './runner/chart.js';
import { measureRow } from './runner/measure.js';
import { tableOf } from './runner/report.js';
import { loadRows, selectRows } from './runner/rows.js';

const HEADING = { name: 'race', title: 'A & B', unit: 'ms' };

function measure(row: object) {
  const silence = vi.spyOn(console, 'error').mockImplementation(() => undefined);
  onTestFinished(() => silence.mockRestore());
  return measureRow({ ...HEADING, ...row }, { rounds: 3 });
}

test('contenders take turns, and their medians are held to the target', async () => {
  const order: string[] = [];
  const giving = (name: string, figures: number[]) => () => (order.push(name), figures.shift());
  const row = await measure({
    lowerIsBetter: true,
    targets: { peer: 2 },
    setUp: () => ({ ours: giving('ours', [1, 900, 30]), peer: giving('peer', [10, 10, 10]) }),
  });
  expect(order).toEqual(['ours', 'peer', 'peer', 'ours', 'ours', 'peer']);
  expect(tableOf({ machine: '', rows: [row] })).toMatch(/peer .* 3\.00x +\| ≤ 2x, missed/);
  expect(chartOf({ machine: '', rows: [row] })).toContain('A &amp; B (ms, less is better)');
});

test('a wrong answer fails its row, which leaves no figures and no files', async () => {
  let directory = '';
  const row = await measure({
    setUp(bench) {
      directory = bench.directory();
      return { ours: () => Promise.reject(new Error('other bytes')) };
    },
  });
  expect(row).toMatchObject({ contenders: [], error: 'other bytes' });
  expect(existsSync(directory)).toBe(false);
});

test('every row loads, and its name selects it alone', async () => {
  const rows = await loadRows();
  for (const row of rows) expect(selectRows(rows, [row.name])).toEqual([row]);
  expect(() => selectRows(rows, ['unknown'])).toThrow('--list');
});
