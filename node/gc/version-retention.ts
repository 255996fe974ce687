// What every policy retains of a versioned name: the newest state of each version that is not removed, and whatever is
// locked. An older state counts as replaced only once the row that replaces it is under the confirmed watermark.

import { isValue, type Row, versionMicros } from '../catalog/rows/row.js';
import { clientVersionOf } from '../catalog/rows/version-chain.js';
import { isLocked, isRemoval, isVersioned, s3VersionIdOf, versionIdOf } from '../catalog/rows/versioning.js';

/** What has been read about one version. A row is known by its client version, which its repeats share. */
interface VersionState {
  newestSettled?: string;
  newestValue?: string;
  /** A removal above the newest value overrode governance. */
  bypassed?: boolean;
}

/** Reads the rows on one name's version chain, newest first. */
export class VersionRetention {
  readonly #nowMs: number;
  readonly #settledMicros: number;
  #states: Map<string, VersionState> | undefined;

  constructor(nowMs: number, settledMicros: number) {
    this.#nowMs = nowMs;
    this.#settledMicros = settledMicros;
  }

  retains(row: Row): boolean {
    if (isVersioned(row)) this.#states ??= new Map();
    if (!this.#states) return false;
    const id = s3VersionIdOf(row);
    const state = this.#states.get(id) ?? {};
    // No older row is about the version that this row created.
    if (row.version === id) this.#states.delete(id);
    else this.#states.set(id, state);

    const own = clientVersionOf(row);
    if (versionMicros(row.version) <= this.#settledMicros) state.newestSettled ??= own;
    if (isRemoval(row)) {
      state.bypassed ||= state.newestValue === undefined && row.metadata.removal === 'bypass';
      return false;
    }
    if (!row.deleted) state.newestValue ??= own;
    if (state.newestValue === own && isLocked(row, this.#nowMs, state.bypassed)) return true;
    return (state.newestSettled ?? own) === own && (isVersioned(row) || isValue(row, this.#nowMs));
  }
}

/** Which rows of a versioned name must stay for the sake of older ones. It takes one slice, oldest first. */
export class VersionCovers {
  readonly #newest: Row | undefined;
  readonly #sliceEnd: Row | undefined;
  #stayingIds: Set<string> | undefined;
  #olderStays: boolean;

  /** `newest` is the name's, if this slice has it. `sliceEnd` is the slice's oldest row, if older slices follow. */
  constructor(newest: Row | undefined, sliceEnd: Row | undefined) {
    this.#newest = newest;
    this.#sliceEnd = sliceEnd;
    this.#olderStays = sliceEnd !== undefined;
  }

  covers(row: Row): boolean {
    // It says which version is current, where an older row may say otherwise.
    if (row === this.#newest && isVersioned(row) && this.#olderStays) return true;
    // It may hide losers in the next slice.
    if (row === this.#sliceEnd) return true;
    // A removal or an amendment outlasts the earlier states of its version, one of which may be locked.
    if (row.metadata.versionId === undefined) return false;
    return (
      this.#stayingIds?.has(s3VersionIdOf(row)) === true || versionIdOf(row) < (this.#sliceEnd?.version ?? '')
    );
  }

  keep(row: Row): void {
    this.#olderStays = true;
    if (isVersioned(row)) (this.#stayingIds ??= new Set()).add(s3VersionIdOf(row));
  }
}
