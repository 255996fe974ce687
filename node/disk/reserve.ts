/** The reserve has room for this many logs. */
const RESERVED_LOGS = 4;
/** A log is limited to this fraction (1/n) of the hashstore's logs plus the free space. */
export const LOGS_PER_VOLUME = 64;
/** A table may have to be rewritten at twice its size. */
const RESERVED_TABLES = 3;

/** The free bytes that new blobs may not use, so that deleting and compacting still work. */
export function reserveBytes(freeBytes: number, hashstore: { logBytes: number; tableBytes: number }): number {
  const shareBytes = Math.min(2 ** 30, Math.ceil((freeBytes + hashstore.logBytes) / LOGS_PER_VOLUME));
  return RESERVED_LOGS * shareBytes + RESERVED_TABLES * hashstore.tableBytes;
}
