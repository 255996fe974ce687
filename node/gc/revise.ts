// What the catalog pass does to one name: it unflags what the policy retains, flags the rest, and drops the
// flagged rows that are due, unless that could bring a deleted or older value back.

import { DAY_MS } from '../../common/clock.js';
import { partitionOf } from '../../common/layout.js';
import type { Policy } from '../../common/policy/policy.js';
import { isFlagged, isValue, type StoredRow, versionMicros } from '../catalog/row.js';
import type { Partitions } from '../disk/partitions.js';
import type { CatalogBasis } from '../receipts/basis.js';
import { Collector, policyFor } from './collector.js';

export interface Rules extends CatalogBasis {
  policy: Policy;
  trashDays: number;
  partitions: Pick<Partitions, 'tenures' | 'watermarksMicros' | 'confirmedMicros' | 'sealMicros'>;
}

/** Where some rows lie in their name's history. Only a very long one comes in more than one slice. */
export interface Slice {
  first: boolean;
  last: boolean;
}

/** The result takes histories, newest first, and returns what stays. An unchanged row stays the same object. */
export function makeReviser(rules: Rules): (history: StoredRow[], slice?: Slice) => StoredRow[] {
  let collector: Collector | undefined;
  return (history, { first, last } = { first: true, last: true }) => {
    const [newest] = history;
    if (!newest) return history;
    if (first || !collector) collector = new Collector(policyFor(newest.space, rules.policy), rules.timeMs);
    return revise(history, partitionOf(newest.name), { collector, last }, rules);
  };
}

function revise(
  history: StoredRow[],
  partition: number,
  { collector, last }: { collector: Collector; last: boolean },
  rules: Rules,
): StoredRow[] {
  const tenure = rules.partitions.tenures[partition] ?? 0;
  const settledMicros = settledThrough(rules.partitions, partition);
  const owned = history.filter((row) => row.tenure === tenure);
  const retained = new Set(collector.retained(owned));
  // A row of a later tenure shows that our knowledge of the partition is stale.
  if (history.some((row) => row.tenure > tenure)) return history;

  // What lies under a slice is not known yet: its last tombstone may be retained, and any row may cover a value.
  const undecided = last ? undefined : owned.slice(-1).find((row) => !isValue(row, rules.timeMs));
  const today = Math.floor(rules.timeMs / DAY_MS);
  const staying: StoredRow[] = [];
  let olderValueStays = false;
  let valueIsNext = false;
  for (const row of history.toReversed()) {
    let revised = row;
    if (row !== undecided) revised = retained.has(row) ? unflagged(row) : flagged(row, today, rules.restore);
    const due = last && isDue(revised, today, rules.trashDays);
    if (row.tenure !== tenure) {
      if (!due) staying.push(revised);
      continue;
    }
    const value = isValue(row, rules.timeMs);
    const covers = value ? olderValueStays : valueIsNext;
    if (due && !covers && versionMicros(row.version) <= settledMicros) continue;
    staying.push(revised);
    olderValueStays ||= value;
    valueIsNext = value;
  }
  return staying.reverse();
}

/** The highest version that may be dropped: every owner has the rows up to it, and knows that the others do. */
function settledThrough(
  { watermarksMicros, confirmedMicros, sealMicros }: Rules['partitions'],
  partition: number,
): number {
  return Math.min(watermarksMicros[partition] ?? 0, confirmedMicros?.[partition] ?? Infinity, sealMicros);
}

function unflagged(row: StoredRow): StoredRow {
  if (!row.trashed) return row;
  const { trashed, ...rest } = row;
  return rest;
}

/** A flag that a restore lifted is replaced, and so begins a full new wait. */
function flagged(row: StoredRow, day: number, restore: number): StoredRow {
  return isFlagged(row, restore) ? row : { ...row, trashed: { day, restore } };
}

function isDue({ trashed }: StoredRow, today: number, trashDays: number): boolean {
  return trashed !== undefined && (trashDays === 0 || today > trashed.day + trashDays);
}
