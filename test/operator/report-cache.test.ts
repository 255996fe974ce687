import { expect, test } from 'vitest';
import { systemClock } from '../../common/async/clock.js';
import type { Report } from '../../common/bus/messages.js';
import { ReportCache } from '../../operator/report-cache.js';

/** The time of the report that counts, once reports with these times have arrived. */
function heardAfter(times: number[]) {
  const board = new ReportCache(systemClock);
  for (const sentAtMs of times) board.post({ node: 'demo-0', role: 'verifier', sentAtMs } as Report);
  return board.live().get('demo-0')?.verifier?.sentAtMs;
}

test.each([
  ['a late or repeated report replaces nothing', [10, 8, 8, 8, 9, 7, 10], 10],
  ['a clock that was put back is believed after three reports', [100, 1, 2, 3], 3],
  ['also when a late report from before comes in between', [100, 99, 1, 98, 2, 3, 4], 4],
])('%s', (_, times, expected) => {
  expect(heardAfter(times)).toBe(expected);
});
