// What a GC job does with one record. Everything goes live -> trash -> gone, and a blob is dropped only if no row
// refers to it.

import { type BlobRecord, isTrash, NEVER } from '../table/blob-record.js';

/** A blob is held when only rows that are themselves in trash refer to it. */
export type Liveness = 'live' | 'held' | 'unreferenced';

export const KEEP = 0;
export const REVIVE = 1;
const TRASH = 2;
export const DROP = 3;
export type GcAction = typeof KEEP | typeof REVIVE | typeof TRASH | typeof DROP;

export interface TrashRules {
  today: number;
  trashDays: number;
  /** There has been a restore since the table was written, so the `trashDays` of its trash start again. */
  restored: boolean;
}

export function gcActionOf(
  record: BlobRecord,
  liveness: Liveness,
  { today, trashDays, restored }: TrashRules,
): GcAction {
  if (liveness === 'live') return isTrash(record) ? REVIVE : KEEP;
  const waiting = isTrash(record) && !restored;
  const due =
    trashDays === 0 || today >= record.expiresDay || (waiting && today > record.trashDay + trashDays);
  if (liveness === 'unreferenced' && due) return DROP;
  return waiting ? KEEP : TRASH;
}

/** Two bits for each slot of a table. Each is KEEP until it is set, which is done once at most. */
export class GcActionMap {
  readonly #bytes: Uint8Array;

  constructor(slots: number) {
    this.#bytes = new Uint8Array(Math.ceil(slots / 4));
  }

  get(slot: number): GcAction {
    return ((this.#bytes[slot >>> 2]! >> (2 * (slot & 3))) & 3) as GcAction;
  }

  set(slot: number, action: GcAction): void {
    this.#bytes[slot >>> 2]! |= action << (2 * (slot & 3));
  }
}

export function applyGcAction(record: BlobRecord, action: GcAction, today: number): BlobRecord | undefined {
  if (action === KEEP) return record;
  if (action === DROP) return undefined;
  return {
    ...record,
    trashDay: action === REVIVE ? NEVER : Math.max(today, isTrash(record) ? record.trashDay : 0),
  };
}
