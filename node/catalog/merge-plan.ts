// Which tables to merge next. The level furthest over its limit goes first. From the base level all tables go
// together; from a run, the one that overlaps the least of the next run for its size.

import { compareKeys } from './key.js';
import { tableOf } from './table-cursor.js';
import { bytesOf, type Table } from './table.js';
import type { Levels } from './tree.js';
import type { CatalogTuning } from './tuning.js';

const GROWTH = 10;

export interface MergePlan {
  /** The outputs go one level below this. */
  level: number;
  /** Newest first. */
  upper: readonly Table[];
  lower: readonly Table[];
}

/** A plan for each level that is over its limit, the most urgent first. */
export function dueMerges(levels: Levels, tuning: CatalogTuning): MergePlan[] {
  return levels
    .map((tables, level) => ({
      level,
      pressure:
        level === 0
          ? tables.length / Math.min(tuning.baseTables, tuning.stallTables)
          : bytesOf(tables) / (tuning.levelBytes * GROWTH ** (level - 1)),
    }))
    .filter(({ pressure }) => pressure >= 1)
    .sort((a, b) => b.pressure - a.pressure)
    .map(({ level }) => planMerge(levels, level));
}

/** The level must have a table. */
export function planMerge(levels: Levels, level: number): MergePlan {
  const tables = levels[level] ?? [];
  const planFor = (upper: readonly Table[]): MergePlan => ({
    level,
    upper,
    lower: overlapping(levels[level + 1] ?? [], upper),
  });
  if (level === 0) return planFor(tables);
  const cost = ({ upper, lower }: MergePlan): number => bytesOf(lower) / bytesOf(upper);
  return tables.map((table) => planFor([table])).reduce((best, plan) => (cost(plan) < cost(best) ? plan : best));
}

function overlapping(run: readonly Table[], tables: readonly Table[]): Table[] {
  const from = tables.map(({ firstKey }) => firstKey).reduce((a, b) => (compareKeys(a, b) <= 0 ? a : b));
  const to = tables.map(({ lastKey }) => lastKey).reduce((a, b) => (compareKeys(a, b) >= 0 ? a : b));
  return run.slice(tableOf(run, from), tableOf(run, to) + 1).filter((table) => table.overlaps(from, to));
}

/** A lone table with nothing under it changes level without being rewritten. */
export function isMove({ upper, lower }: MergePlan): boolean {
  return upper.length === 1 && lower.length === 0;
}

export function afterMerge(levels: Levels, { level, upper, lower }: MergePlan, outputs: readonly Table[]): Levels {
  const inputs = new Set([...upper, ...lower]);
  const next = levels.map((tables) => tables.filter((table) => !inputs.has(table)));
  next[level + 1] = [...(next[level + 1] ?? []), ...outputs].sort((a, b) => compareKeys(a.firstKey, b.firstKey));
  return next;
}
