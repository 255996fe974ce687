// Checks what a GC step did to one name. It does not compute the expected result. It asks of each difference whether
// that was allowed, so a writer that keeps more than it must always passes.

import { isDeepStrictEqual } from 'node:util';
import { DAY_MS } from '../../../common/async/clock.js';
import { partitionOf } from '../../../common/layout.js';
import type { RuleSet } from '../../../common/policy/rules.js';
import { type RowId, type StoredRow, versionMicros } from '../../catalog/rows/row.js';
import type { PartitionState } from '../../disk/partition-state.js';
import type { CatalogBasis } from '../../receipts/gc-basis.js';
import { RejectedError } from '../../receipts/receipt.js';
import { type HistoryChecker, OutdatedError } from '../check-context.js';
import { evaluatorsOf, holdsValue, PolicyEvaluator } from './policy-evaluator.js';
import { isOwnVersion, VersionChecker } from './version-checker.js';

export interface RetentionRules extends CatalogBasis, RuleSet {
  trashDays: number;
  partitions: Pick<PartitionState, 'tenures' | 'watermarksMicros' | 'confirmedMicros' | 'sealMicros'>;
  /** False for a writer of release 0.1.0, which goes by the watermark alone and cannot be called off. */
  retries?: boolean;
  /** Why a partition's disowned rows must stay as they are, if they must. */
  tenureDoubt?: (partition: number) => string | undefined;
}

/** The state that the check of one slice of a long history passes on to the next. */
interface SliceCarryOver {
  /**
   * The oldest row of the chain so far and the oldest that follows the policy, before and after the step. They are
   * checked again with the next slice.
   */
  before: StoredRow[];
  after: StoredRow[];
  countAbove: number;
  droppedValue?: StoredRow;
}

const NOTHING_ABOVE: SliceCarryOver = { before: [], after: [], countAbove: 0 };

export function makeHistoryChecker(rules: RetentionRules): HistoryChecker {
  const forObject = evaluatorsOf(rules);
  const forOthers = new PolicyEvaluator({ kind: 'versions', count: 1n });
  let carry = NOTHING_ABOVE;
  let versions = new VersionChecker(rules.timeMs);
  return (sliceBefore, sliceAfter, continued = false) => {
    if (!continued) [carry, versions] = [NOTHING_ABOVE, new VersionChecker(rules.timeMs)];
    const before = [...carry.before, ...sliceBefore];
    const survivors = matchSurvivors(before, [...carry.after, ...sliceAfter]);
    const [first] = before;
    if (!first) return;
    const partition = partitionOf(first.name);
    const tenure = rules.partitions.tenures[partition] ?? 0;
    const owned = before.filter((row) => row.tenure === tenure);
    const hiders = findHiders(owned);
    const chain = owned.filter((row) => !hiders.has(row));
    const evaluator = first.space === 'object' ? forObject(first.name) : forOthers;
    for (const row of chain.slice(carry.before.length)) {
      checkVersion(row, survivors.get(row), versions, partition, rules);
    }
    const underPolicy = chain.filter((row) => !isOwnVersion(row));
    const evaluated = evaluator.evaluate(underPolicy, rules.timeMs, carry.countAbove);
    // Rows of a tenure above the volume's must stay, because the partition state is then stale.
    const required = new Set([
      ...underPolicy.filter((_, index) => evaluated.required[index]),
      ...before.filter((row) => row.tenure > tenure),
    ]);
    for (const row of before) {
      const survivor = survivors.get(row);
      if (survivor) checkFlag(row, survivor, required.has(row), rules);
      else checkDrop(row, required.has(row), rules);
    }
    const newestDropped = owned.find((row) => !survivors.has(row));
    if (newestDropped) checkSettled(newestDropped, 'was dropped', partition, rules);
    for (const [loser, hider] of hiders) {
      if (!survivors.has(loser)) {
        checkSettled(hider, `hides the dropped row ${loser.version}, but is`, partition, rules);
      } else if (!survivors.has(hider)) {
        reject(hider, `was dropped, which makes a version of the loser ${loser.version}`);
      }
    }
    checkDisowned(
      before.filter((row) => row.tenure < tenure),
      survivors,
      rules.tenureDoubt?.(partition),
    );
    const oldest = [...new Set([...underPolicy.slice(-1), ...chain.slice(-1)])];
    carry = {
      before: oldest,
      after: oldest.flatMap((row) => survivors.get(row) ?? []),
      countAbove: evaluated.countAboveLast,
      droppedValue: checkNothingUncovered(underPolicy, survivors, rules.timeMs, carry.droppedValue),
    };
  };
}

function checkVersion(
  row: StoredRow,
  survivor: StoredRow | undefined,
  versions: VersionChecker,
  partition: number,
  rules: RetentionRules,
): void {
  const { protection, replacedBy, uncoveredBy } = versions.check(row, survivor !== undefined);
  if (uncoveredBy) reject(uncoveredBy, `was dropped, though the older row ${row.version} stays`);
  if (!survivor) {
    if (protection) reject(row, `was dropped, but ${protection}`);
    if (replacedBy) {
      checkSettled(replacedBy, `replaces the dropped row ${row.version}, but is`, partition, rules);
    }
  } else if (protection && survivor.trashed && !isDeepStrictEqual(survivor.trashed, row.trashed)) {
    reject(row, `was trashed, but ${protection}`);
  }
}

/** Maps each row that lost a race to the row of the chain that hides it, by having a parent under it. */
function findHiders(owned: StoredRow[]): Map<StoredRow, StoredRow> {
  const hiders = new Map<StoredRow, StoredRow>();
  for (const [index, row] of owned.entries()) {
    if (row.parent === undefined || hiders.has(row)) continue;
    for (let under = index + 1; (owned[under]?.version ?? '') > row.parent; under++) {
      hiders.set(owned[under]!, row);
    }
  }
  return hiders;
}

/** Pairs each row that stays with what it became, which may differ in its flag alone. */
function matchSurvivors(before: StoredRow[], after: StoredRow[]): Map<StoredRow, StoredRow> {
  const unmatched = new Map(before.map((row) => [row.version, row]));
  const survivors = new Map<StoredRow, StoredRow>();
  for (const row of after) {
    const original = unmatched.get(row.version) ?? reject(row, 'was invented');
    if (!isDeepStrictEqual({ ...original, trashed: undefined }, { ...row, trashed: undefined })) {
      reject(row, 'was altered');
    }
    unmatched.delete(row.version);
    survivors.set(original, row);
  }
  return survivors;
}

function checkFlag(row: StoredRow, { trashed }: StoredRow, required: boolean, rules: RetentionRules): void {
  if (!trashed || isDeepStrictEqual(trashed, row.trashed)) return;
  if (required) reject(row, 'was trashed, but the policy retains it');
  if ((trashed.day + 1) * DAY_MS <= rules.timeMs) reject(row, `was trashed with the past day ${trashed.day}`);
  if (trashed.restore > rules.restore) reject(row, 'was trashed so that the next restore would not lift it');
}

function checkDrop(row: StoredRow, required: boolean, { trashDays, timeMs, restore }: RetentionRules): void {
  if (required) reject(row, 'was dropped, but the policy retains it');
  if (trashDays === 0) return;
  if (!row.trashed || row.trashed.restore < restore) reject(row, 'was dropped without having been in trash');
  if (timeMs < (row.trashed.day + trashDays + 1) * DAY_MS) {
    reject(row, `was dropped before its ${trashDays} days in trash were over`);
  }
}

/** Every owner must have the row, and know that the others do. */
function checkSettled(
  row: RowId,
  what: string,
  partition: number,
  { partitions, retries = true }: RetentionRules,
): void {
  const micros = versionMicros(row.version);
  if (micros > (partitions.watermarksMicros[partition] ?? 0)) {
    reject(row, `${what} above the watermark, so another owner may lack it or bring it back`);
  }
  if (!retries) return;
  if (micros > partitions.sealMicros) {
    throw new OutdatedError(`${nameOf(row)} ${what} above the seal, so an older write may still arrive`);
  }
  // A volume from release 0.1.0 may have gained this field since the step was staged.
  if (micros > (partitions.confirmedMicros?.[partition] ?? Infinity)) {
    throw new OutdatedError(`${nameOf(row)} ${what} above the watermark that all owners have confirmed`);
  }
}

function checkDisowned(
  rows: StoredRow[],
  survivors: Map<StoredRow, StoredRow>,
  doubt: string | undefined,
): void {
  if (doubt === undefined) return;
  const changed = rows.find((row) => !isDeepStrictEqual(row, survivors.get(row)));
  if (changed) throw new OutdatedError(`${nameOf(changed)} was collected as disowned, but ${doubt}`);
}

/** Rejects a drop that resurrects a value: no newer value may be dropped, nor the row directly above it. */
function checkNothingUncovered(
  chain: StoredRow[],
  survivors: Map<StoredRow, StoredRow>,
  timeMs: number,
  droppedValue: StoredRow | undefined,
): StoredRow | undefined {
  let droppedAbove: StoredRow | undefined;
  for (const row of chain) {
    const value = holdsValue(row, timeMs);
    if (survivors.has(row)) {
      const cover = droppedValue ?? droppedAbove;
      if (value && cover) reject(cover, `was dropped, which uncovers the older version ${row.version}`);
      droppedAbove = undefined;
    } else {
      droppedAbove = row;
      if (value) droppedValue = row;
    }
  }
  return droppedValue;
}

function nameOf({ space, name, version }: RowId): string {
  return `version ${version} of ${space} ${JSON.stringify(name)}`;
}

function reject(row: RowId, what: string): never {
  throw new RejectedError(`${nameOf(row)} ${what}`);
}
