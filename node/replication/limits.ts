/** Bytes move in chunks of this size, and a blob that fits in one is written with a single call. */
export const CHUNK_BYTES = 256 * 1024;

/** 10,000 parts of 5 GiB, as in S3. An object must also fit one volume. */
export const MAX_OBJECT_BYTES = 10_000 * 5 * 2 ** 30;

export const MAX_UPLOADS = 256;

/** An upload holds two chunks at a time. Past so many uploads they are smaller, so that all fit in 32 MiB. */
export const MEMORY_PRESSURE_UPLOADS = 48;
export const SMALL_CHUNK_BYTES = 64 * 1024;

/** A page between nodes ends at this many rows, or sooner if they are large. */
export const PAGE_ROWS = 1000;

/** A listing of the past gets so many rows of each name at once. */
export const HISTORY_DEPTH = 8;

export const READ_DEADLINE_MS = 5000;
/** Longer, since it includes two syncs on a disk that may be busy. */
export const WRITE_DEADLINE_MS = 20_000;
/** For calls that may read the whole catalog. The transport notices a dead peer long before. */
export const SCAN_DEADLINE_MS = 600_000;

/**
 * Promises that take longer than this to gather are not used. An owner that has lost its volume waits as long before
 * it asks the others for their ballots, so no round that counts a promise it has forgotten is still open by then.
 * @alias
 */
export const PREPARE_MS = READ_DEADLINE_MS;
