// Which tables to merge next. The level furthest over its limit goes first. From the base level all tables go
// together; from a run, the one that overlaps the least of the next run for its size.

import { compareKeys } from '../rows/key.js';
import { bytesOf, type Table } from '../table/table.js';
import { tableOf } from '../table/table-cursor.js';
import type { Levels } from '../table/table-set.js';
import type { CatalogTuning } from '../tuning.js';

const GROWTH = 10;

export interface MergePlan {
  /** The level that takes the outputs. */
  into: number;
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
          : bytesOf(tables) / limitOf(level, tuning),
    }))
    .filter(({ pressure }) => pressure >= 1)
    .sort((a, b) => b.pressure - a.pressure)
    .map(({ level }) => planMerge(levels, level))
    .map((plan) => (prefersIntraBaseMerge(plan, tuning) ? { into: 0, upper: plan.upper, lower: [] } : plan));
}

function limitOf(level: number, { levelBytes }: CatalogTuning): number {
  return levelBytes * GROWTH ** (level - 1);
}

/** The first level whose size limit is above this size. */
export function levelFor(sizeBytes: number, tuning: CatalogTuning): number {
  let level = 1;
  while (limitOf(level, tuning) <= sizeBytes) level++;
  return level;
}

/** Each step of a GC pass may flush a tiny table. Merging those with each other avoids rewriting level 1 for them. */
function prefersIntraBaseMerge({ into, upper, lower }: MergePlan, { tableBytes }: CatalogTuning): boolean {
  return into === 1 && upper.length > 1 && bytesOf(upper) < Math.min(tableBytes / 2, bytesOf(lower) / GROWTH);
}

/** The level must have a table. */
export function planMerge(levels: Levels, level: number): MergePlan {
  const tables = levels[level] ?? [];
  const planFor = (upper: readonly Table[]): MergePlan => ({
    into: level + 1,
    upper,
    lower: overlapping(levels[level + 1] ?? [], upper),
  });
  if (level === 0) return planFor(tables);
  const cost = ({ upper, lower }: MergePlan): number => bytesOf(lower) / bytesOf(upper);
  return tables
    .map((table) => planFor([table]))
    .reduce((best, plan) => (cost(plan) < cost(best) ? plan : best));
}

function overlapping(run: readonly Table[], tables: readonly Table[]): Table[] {
  const from = tables.map(({ firstKey }) => firstKey).reduce((a, b) => (compareKeys(a, b) <= 0 ? a : b));
  const to = tables.map(({ lastKey }) => lastKey).reduce((a, b) => (compareKeys(a, b) >= 0 ? a : b));
  return run.slice(tableOf(run, from), tableOf(run, to) + 1).filter((table) => table.overlaps(from, to));
}

/** A lone table with nothing under it changes level without being rewritten. */
export function isTrivialMove({ upper, lower }: MergePlan): boolean {
  return upper.length === 1 && lower.length === 0;
}

export function afterMerge(
  levels: Levels,
  { into, upper, lower }: MergePlan,
  outputs: readonly Table[],
): Levels {
  const inputs = new Set([...upper, ...lower]);
  const next = levels.map((tables) => tables.filter((table) => !inputs.has(table)));
  const level = (next[into] = [...(next[into] ?? []), ...outputs]);
  if (into > 0) level.sort((a, b) => compareKeys(a.firstKey, b.firstKey));
  return next;
}
