/** The reserve is this many logs, and a log at most this part of what the hashstore has and could have. */
const RESERVED_LOGS = 4;
export const LOGS_PER_VOLUME = 64;
/** A table may have to be rewritten at twice its size. */
const RESERVED_TABLES = 3;

/** The free bytes that new blobs may not use, so that deleting and compacting still work. */
export function reserveBytes(freeBytes: number, hashstore: { logBytes: number; tableBytes: number }): number {
  const shareBytes = Math.min(2 ** 30, Math.ceil((freeBytes + hashstore.logBytes) / LOGS_PER_VOLUME));
  return RESERVED_LOGS * shareBytes + RESERVED_TABLES * hashstore.tableBytes;
}
