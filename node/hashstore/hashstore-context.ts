import type { Throttle } from '../../common/async/throttle.js';
import type { FileCache } from '../disk/file-cache.js';
import type { Host } from '../disk/host.js';
import type { ReceiptLedger } from '../receipts/receipt.js';
import type { ManifestInstaller } from './manifest-installer.js';
import type { SpaceReserve } from './space-reserve.js';
import type { HashstoreTuning } from './tuning.js';

/** What the two stores share. */
export interface HashstoreContext {
  host: Host;
  volume: string;
  ledger: ReceiptLedger;
  /** Paces GC jobs. Nothing that a write may wait for goes through it. */
  throttle: Throttle;
  tuning: HashstoreTuning;
  marker: Buffer;
  installer: ManifestInstaller;
  spaceReserve: SpaceReserve;
  files: FileCache;
  closing: AbortSignal;
}
