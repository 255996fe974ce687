// Which of a name's rows are its versions. A write that loses a race may leave a row on some owner, and repair
// spreads it. So each row names its parent, and the rows that lie between a row and its parent are no versions.

import type { Row } from './row.js';
import { modifiedAtMicrosOf, versionIdOf } from './versioning.js';

/** Follows the parents of one name. Call `includes` once for each of its rows, newest first. */
export class VersionChain {
  #parent: string | undefined;

  /** False for a row that lost a race. A row of feature level 1 has no parent, and hides nothing. */
  includes(row: Row): boolean {
    if (this.#parent !== undefined && row.version > this.#parent) return false;
    this.#parent = row.parent;
    return true;
  }
}

/** The version by which clients know a row: a repeat goes by that of its original. */
export function clientVersionOf(row: Row): string {
  return row.original ?? row.version;
}

/** A repeat or an amendment shows the version and the time of the row that first had its content. */
export function asClientsSee<R extends Row>(row: R): R {
  const version = versionIdOf(row);
  if (version === row.version) return row;
  return {
    ...row,
    version,
    writtenAtMicros: modifiedAtMicrosOf(row),
    original: undefined,
    rowVersion: row.version,
  };
}
