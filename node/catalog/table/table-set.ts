// An immutable, reference-counted set of installed tables, like LevelDB's Version. A compaction installs a new set. The
// files of the old one are not unlinked while a reader holds it.

import type { Table } from './table.js';

/** The base level, newest table first, and then the runs, each in key order. Higher levels hide lower ones. */
export type Levels = readonly (readonly Table[])[];

export class TableSet {
  readonly levels: Levels;
  /** Newest first. Each table of the base level is a run by itself. */
  readonly runs: Levels;
  /** Newest first. */
  readonly tables: readonly Table[];
  readonly #onUnused: () => void;
  #holders = 1;

  /** The new set has one reference, which its creator must release. */
  constructor(levels: Levels, onUnused = (): void => undefined) {
    this.levels = levels;
    this.runs = [...this.base.map((table) => [table]), ...levels.slice(1).filter((run) => run.length > 0)];
    this.tables = levels.flat();
    this.#onUnused = onUnused;
    for (const table of this.tables) table.references++;
  }

  get base(): readonly Table[] {
    return this.levels[0] ?? [];
  }

  hold(): this {
    if (this.#holders++ === 0) throw new Error('these tables have been released');
    return this;
  }

  release(): void {
    if (--this.#holders > 0) return;
    for (const table of this.tables) table.references--;
    this.#onUnused();
  }
}

/** Puts each new table in the place of an old one, or removes the old one. */
export function replaceTables(levels: Levels, replacements: ReadonlyMap<Table, Table | undefined>): Levels {
  return levels.map((level) =>
    level.flatMap((table) => (replacements.has(table) ? (replacements.get(table) ?? []) : table)),
  );
}
