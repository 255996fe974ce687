/** Damage as fsck lists it. */
export interface Corruption {
  /** The file or folder, within the volume. */
  path: string;
  /** What is wrong, and where in the file. */
  problem: string;
}

/** Stored bytes fail a check. */
export class DamageError extends Error {
  override readonly name = 'DamageError';
  readonly path: string;
  readonly problem: string;

  constructor(path: string, problem: string) {
    super(`${path} is damaged: ${problem}`);
    this.path = path;
    this.problem = problem;
  }
}

/** A file is sound, but of a format that a later release wrote. It is left untouched. */
export class NewerFormatError extends Error {
  override readonly name = 'NewerFormatError';

  constructor(path: string, found: number, known: number) {
    super(`${path} has format version ${found}, and this release reads up to ${known}: run a newer release`);
  }
}
