// The compaction filter of the GC pass. For one name, it clears the trash flag of the rows that the policy retains,
// flags the rest, and drops flagged rows whose `trashDays` are over. A row is not dropped if that would resurrect an
// older value, or turn a loser (a row that is off the version chain) into a version.

import { DAY_MS } from '../../common/async/clock.js';
import { partitionOf } from '../../common/layout.js';
import type { RuleSet } from '../../common/policy/rules.js';
import { isFlagged, isValue, type StoredRow, versionMicros } from '../catalog/rows/row.js';
import { VersionChain } from '../catalog/rows/version-chain.js';
import { isNullVersion, versionIdOf } from '../catalog/rows/versioning.js';
import type { PartitionState } from '../disk/partition-state.js';
import type { CatalogBasis } from '../receipts/gc-basis.js';
import type { JobTotals } from './job-totals.js';
import { RetentionFilter, policyFor } from './retention-filter.js';
import { VersionCovers } from './version-retention.js';

export interface FilterRules extends CatalogBasis, RuleSet {
  trashDays: number;
  /** The day of new flags, which is later than the job's once the job has run past midnight. */
  flagDay?: number;
  /** The totals to which a partition's versions are added, if this node counts them. */
  totalsOf?(partition: number): JobTotals | undefined;
  partitions: Pick<PartitionState, 'tenures' | 'watermarksMicros' | 'confirmedMicros' | 'sealMicros'>;
}

/** Where some rows lie in their name's history. Only a very long one comes in more than one slice. */
export interface HistorySlice {
  first: boolean;
  last: boolean;
}

/** The filter takes histories, newest first, and returns what stays. An unchanged row stays the same object. */
export function makeCompactionFilter(
  rules: FilterRules,
): (history: StoredRow[], slice?: HistorySlice) => StoredRow[] {
  let nameFilter: NameFilter | undefined;
  return (history, { first, last } = { first: true, last: true }) => {
    const [newest] = history;
    if (!newest) return history;
    if (first || !nameFilter) nameFilter = new NameFilter(newest, rules);
    return nameFilter.filter(history, last);
  };
}

/** Takes one name's slices in order. */
class NameFilter {
  readonly #rules: FilterRules;
  readonly #partition: number;
  readonly #retentionFilter: RetentionFilter;
  readonly #chain = new VersionChain();
  /** The oldest row so far that is on the chain. */
  #above: StoredRow | undefined;
  #underGap = false;

  constructor(newest: StoredRow, rules: FilterRules) {
    this.#rules = rules;
    this.#partition = partitionOf(newest.name);
    this.#retentionFilter = new RetentionFilter(
      policyFor(newest, rules),
      rules.timeMs,
      settledThrough(rules.partitions, this.#partition),
    );
  }

  filter(history: StoredRow[], last: boolean): StoredRow[] {
    const rules = this.#rules;
    const tenure = rules.partitions.tenures[this.#partition] ?? 0;
    const settledMicros = settledThrough(rules.partitions, this.#partition);
    const owned = history.filter((row) => row.tenure === tenure);
    const newer = this.#above;
    const { onChain, losers, inDoubt } = this.#followChain(owned, settledMicros);
    const retained = new Set(this.#retentionFilter.retained(onChain));
    // A row of a later tenure shows that our knowledge of the partition is stale.
    if (history.some((row) => row.tenure > tenure)) return history;

    // Older slices are still unread. So a tombstone that ends this slice may yet be retained, and no row of the null
    // version may be dropped, since it could be hiding an older value.
    const oldest = onChain.findLast(isNullVersion);
    if (!last && oldest && !isValue(oldest, rules.timeMs)) inDoubt.add(oldest);
    const versions = new VersionCovers(newer ? undefined : onChain[0], last ? undefined : onChain.at(-1));
    const today = Math.floor(rules.timeMs / DAY_MS);
    const flagDay = rules.flagDay ?? today;
    const staying: StoredRow[] = [];
    let olderValueStays = false;
    let valueIsNext = false;
    let loserIsNext = false;
    for (const row of history.toReversed()) {
      let filtered = row;
      if (retained.has(row)) filtered = unflagged(row);
      else if (!inDoubt.has(row)) filtered = flagged(row, flagDay, rules.restore);
      const due = !inDoubt.has(row) && isDue(filtered, today, rules.trashDays);
      if (row.tenure !== tenure) {
        if (!due || !last) staying.push(filtered);
      } else if (losers.has(row)) {
        if (!due) staying.push(filtered);
        loserIsNext ||= !due;
      } else {
        const value = isValue(row, rules.timeMs);
        const coversValue = isNullVersion(row) && (!last || (value ? olderValueStays : valueIsNext));
        const covers = loserIsNext || coversValue || versions.covers(row);
        if (due && !covers && versionMicros(row.version) <= settledMicros) continue;
        staying.push(filtered);
        versions.keep(row);
        loserIsNext = false;
        if (!isNullVersion(row)) continue;
        olderValueStays ||= value;
        valueIsNext = value;
      }
    }
    const totals = rules.totalsOf?.(this.#partition);
    if (totals) this.#count(totals, [newer, ...onChain], staying);
    return staying.reverse();
  }

  /** `chain` begins with the row above the slice. A version and its repeats count once, at the newest of them. */
  #count(totals: JobTotals, chain: (StoredRow | undefined)[], staying: StoredRow[]): void {
    const latestRestore = this.#rules.restore;
    const survivors = new Map(staying.map((row) => [row.version, row]));
    for (let index = 1; index < chain.length; index++) {
      const [above, row] = [chain[index - 1], chain[index]!];
      if (row.deleted || (above && versionIdOf(above) === versionIdOf(row) && !above.deleted)) continue;
      const survivor = survivors.get(row.version);
      if (!survivor) totals.droppedVersions++;
      if (isFlagged(row, latestRestore) || (survivor && !isFlagged(survivor, latestRestore))) continue;
      totals.trashedVersions++;
      totals.trashedBytes += row.sizeBytes;
    }
  }

  /**
   * Splits rows into the chain and its losers. A row `inDoubt` is neither flagged nor dropped, because rows that repair
   * has yet to deliver could change which of the two it is.
   */
  #followChain(
    owned: StoredRow[],
    settledMicros: number,
  ): { onChain: StoredRow[]; losers: Set<StoredRow>; inDoubt: Set<StoredRow> } {
    const watermarkMicros = this.#rules.partitions.watermarksMicros[this.#partition] ?? 0;
    const onChain = [];
    const losers = new Set<StoredRow>();
    const inDoubt = new Set<StoredRow>();
    for (const row of owned) {
      if (this.#chain.includes(row)) {
        // If the expected parent is missing, this row may be one of its losers, and older rows may be counted too high.
        const parent = this.#above?.parent ?? row.version;
        this.#underGap ||= row.version !== parent && versionMicros(row.version) > watermarkMicros;
        onChain.push((this.#above = row));
      } else {
        losers.add(row);
        // Until the row that hides this loser is settled, a child of the loser could still arrive and win.
        if (this.#above && versionMicros(this.#above.version) > settledMicros) inDoubt.add(row);
      }
      if (this.#underGap) inDoubt.add(row);
    }
    return { onChain, losers, inDoubt };
  }
}

/** The highest version that may be dropped: every owner has the rows up to it, and knows that the others do. */
function settledThrough(
  { watermarksMicros, confirmedMicros, sealMicros }: FilterRules['partitions'],
  partition: number,
): number {
  return Math.min(watermarksMicros[partition] ?? 0, confirmedMicros?.[partition] ?? Infinity, sealMicros);
}

function unflagged(row: StoredRow): StoredRow {
  if (!row.trashed) return row;
  const { trashed, ...rest } = row;
  return rest;
}

/** A flag from before the latest restore is replaced, so that its `trashDays` start again. */
function flagged(row: StoredRow, day: number, restore: number): StoredRow {
  return isFlagged(row, restore) ? row : { ...row, trashed: { day, restore } };
}

function isDue({ trashed }: StoredRow, today: number, trashDays: number): boolean {
  return trashed !== undefined && (trashDays === 0 || today > trashed.day + trashDays);
}
