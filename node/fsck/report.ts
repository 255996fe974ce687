interface Finding {
  /** The file or folder, within the volume. */
  path: string;
  /** What is wrong, and where in the file. */
  problem: string;
  /** Whether this run mended it. */
  repaired: boolean;
}

/** The volume is sound if every finding is repaired. */
export interface FsckReport {
  checked: { rows: number; blobs: number };
  findings: Finding[];
  /** Findings beyond the limit on the list, none of them repaired. */
  omittedFindings: number;
  /** What a repair could not bring back, and what to do about it, in sentences. */
  unrecovered: string[];
}

export type Flaw = Omit<Finding, 'repaired'>;
