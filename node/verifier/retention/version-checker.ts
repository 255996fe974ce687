// The verifier's own reading of versions and locks, from a row's metadata. It shares no code with the writer's. It asks
// of each row that was trashed or dropped what gave the writer the right.

import type { RowId, StoredRow } from '../../catalog/rows/row.js';
import { holdsValue } from './policy-evaluator.js';

/** All that is kept of a row, since a purged name has some for each of its versions. */
type Seen = RowId & { content: string };

/** The rows above, about one version. */
interface RowsAbove {
  /** The newest of them, if it was dropped. */
  droppedState?: Seen;
  /** The nearest of them, and the nearest of which that one is no repeat. */
  nearest?: Seen;
  beyondRepeats?: Seen;
  newestValue?: string;
  bypassed?: boolean;
}

export interface VersionVerdict {
  /** Why no policy may trash or drop the row. */
  protection?: string;
  /** The row that replaces or removes it, which must be settled before it is dropped. */
  replacedBy?: RowId;
  /** A dropped row without which this one would be misread. */
  uncoveredBy?: RowId;
}

export function isOwnVersion({ metadata }: StoredRow): boolean {
  return metadata.versioning === 'enabled';
}

/** Takes the rows on one name's chain, newest first, each once. */
export class VersionChecker {
  readonly #timeMs: number;
  readonly #above = new Map<string, RowsAbove>();
  #isFirst = true;
  #versioned = false;
  /** The name's newest row says which version is current, so it must outlast all the others. */
  #droppedNewest: StoredRow | undefined;

  constructor(timeMs: number) {
    this.#timeMs = timeMs;
  }

  check(row: StoredRow, survives: boolean): VersionVerdict {
    const { versioning, versionId, removal } = row.metadata;
    this.#versioned ||= versioning !== undefined;
    if (this.#isFirst && this.#versioned && !survives) this.#droppedNewest = row;
    this.#isFirst = false;
    if (!this.#versioned) return {};

    // A row and its repeats have the same.
    const content = row.original ?? row.version;
    const seen = { space: row.space, name: row.name, version: row.version, content };
    const id = isOwnVersion(row) ? (versionId ?? content) : 'null';
    const above = this.#above.get(id) ?? { droppedState: survives ? undefined : seen };
    if (above.nearest && above.nearest.content !== content) above.beyondRepeats = above.nearest;
    above.nearest = seen;
    if (removal === 'bypass' && above.newestValue === undefined) above.bypassed = true;
    if (!row.deleted) above.newestValue ??= content;
    if (row.version === id) this.#above.delete(id);
    else this.#above.set(id, above);

    const isState = removal === undefined && (versioning !== undefined || holdsValue(row, this.#timeMs));
    const verdict: VersionVerdict = { replacedBy: isState ? above.beyondRepeats : undefined };
    if (isState && !above.beyondRepeats) verdict.protection = 'it is a version that has not been removed';
    if (above.newestValue === content && this.#isLocked(row, above.bypassed)) {
      verdict.protection = 'it is locked';
    }
    // Rows from before versioning are left to the ordinary rules against uncovering.
    if (survives) verdict.uncoveredBy = this.#droppedNewest ?? (versioning ? above.droppedState : undefined);
    return verdict;
  }

  #isLocked({ metadata }: StoredRow, bypassed = false): boolean {
    if (metadata.legalHold === 'true') return true;
    if (metadata.lockMode === undefined || (metadata.lockMode === 'GOVERNANCE' && bypassed)) return false;
    return !(Number(metadata.lockUntilMs) <= this.#timeMs);
  }
}
