import { LRUCache } from 'lru-cache';
import { Throttle } from '../../common/async/throttle.js';
import type { DamageError } from '../disk/errors.js';
import { FileCache } from '../disk/file-cache.js';
import type { Host } from '../disk/host.js';
import type { ReceiptLedger } from '../receipts/receipt.js';
import type { Block } from './table/block.js';
import { type CatalogTuning, DEFAULT_TUNING } from './tuning.js';

export interface CatalogOptions {
  host: Host;
  volume: string;
  ledger: ReceiptLedger;
  /** Paces merges and GC steps. Flushes are not paced. */
  throttle?: Throttle;
  tuning?: Partial<CatalogTuning>;
}

/** Monotonic counters, which start at zero when the catalog opens. */
export interface CatalogCounters {
  cacheHits: number;
  cacheMisses: number;
  blocksRead: number;
  /** The encoded size of the rows that were put. */
  bytesPut: number;
  /** The bytes written to logs and tables. */
  bytesWritten: number;
  flushes: number;
  merges: number;
  /** How often writers had to wait for a flush or a merge. */
  stalls: number;
}

/** Roughly what the objects around a cached block's bytes take. */
const BLOCK_OVERHEAD_BYTES = 400;

/** What the parts of one open catalog share. */
export class CatalogContext {
  readonly host: Host;
  readonly volume: string;
  readonly ledger: ReceiptLedger;
  readonly throttle: Throttle;
  readonly tuning: CatalogTuning;
  readonly files: FileCache;
  readonly cache: LRUCache<number, Block>;
  /** The installed files known to be damaged, by path within the volume. */
  readonly damage = new Map<string, DamageError>();
  readonly counters: CatalogCounters = {
    cacheHits: 0,
    cacheMisses: 0,
    blocksRead: 0,
    bytesPut: 0,
    bytesWritten: 0,
    flushes: 0,
    merges: 0,
    stalls: 0,
  };

  constructor({ host, volume, ledger, throttle, tuning }: CatalogOptions) {
    this.host = host;
    this.volume = volume;
    this.ledger = ledger;
    this.throttle = throttle ?? new Throttle(host.clock);
    this.tuning = { ...DEFAULT_TUNING, ...tuning };
    this.files = new FileCache(host.fs, this.tuning.openFiles);
    this.cache = new LRUCache({
      maxSize: this.tuning.cacheBytes,
      sizeCalculation: ({ bytes, bounds }) => bytes.length + 8 * bounds.length + BLOCK_OVERHEAD_BYTES,
    });
  }

  noteDamage(path: string, error: DamageError): void {
    if (!this.damage.has(path)) this.host.log.error({ err: error }, 'a file of the catalog is damaged');
    this.damage.set(path, error);
  }
}
