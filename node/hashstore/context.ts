import type { Throttle } from '../../common/throttle.js';
import type { Host } from '../disk/host.js';
import type { OpenFiles } from '../disk/open-files.js';
import type { Ledger } from '../receipts/receipt.js';
import type { Headroom } from './headroom.js';
import type { Installer } from './installer.js';
import type { HashstoreTuning } from './tuning.js';

/** What the two stores share. */
export interface Context {
  host: Host;
  volume: string;
  ledger: Ledger;
  /** Paces GC jobs. Nothing that a write may wait for goes through it. */
  throttle: Throttle;
  tuning: HashstoreTuning;
  marker: Buffer;
  installer: Installer;
  headroom: Headroom;
  files: OpenFiles;
  closing: AbortSignal;
}
