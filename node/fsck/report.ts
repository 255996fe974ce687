import type { Corruption } from '../disk/errors.js';

interface FsckFinding extends Corruption {
  /** Whether this run repaired it. */
  repaired: boolean;
}

/** The volume is sound if every finding is repaired. */
export interface FsckReport {
  checked: { rows: number; blobs: number };
  findings: FsckFinding[];
  /** Findings beyond the limit on the list, none of them repaired. */
  omittedFindings: number;
  /** What a repair could not bring back, and what to do about it, in sentences. */
  unrecovered: string[];
}
