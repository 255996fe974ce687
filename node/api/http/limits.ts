// The limits on a client's requests. Those on content size and concurrent uploads are in node/replication.

/** A bucket's name, a slash and an S3 key. */
export const MAX_NAME_BYTES = 1088;
/** Of a name that is written at feature level 1. */
export const FIRST_MAX_NAME_BYTES = 1024;
/** Stored headers are in every copy of a row, and so in every page of a listing. */
export const MAX_STORED_HEADER_BYTES = 255;
export const MAX_DISPOSITION_BYTES = 1024;
export const MAX_LINK_URL_LENGTH = 4096;
export const MAX_PAGE_ENTRIES = 1000;
export const MAX_JSON_BYTES = 16 * 1024;
/** Holds a prefix, a delimiter and a cursor of the longest kind, with every byte escaped. */
export const MAX_HEAD_BYTES = 16 * 1024;
/** The last time that RFC 3339 can spell. */
export const MAX_EXPIRY_MS = Date.UTC(9999, 11, 31, 23, 59, 59, 999);

export const MAX_CONNECTIONS = 8192;
export const MAX_REQUESTS = 2048;
/** Policy previews at a time. Each one reads the whole catalog of every node. */
export const MAX_PREVIEWS = 2;

export interface Timeouts {
  /** For the request line and headers. */
  headMs: number;
  /** How long a client may neither send nor read in mid-request. A transfer that moves has no deadline. */
  idleMs: number;
  keepAliveMs: number;
  /** How long the rest of a refused upload is discarded, so that its sender gets to read the answer. */
  lingerMs: number;
  /** How long a request waits for a node that is starting, so that a restart fails none. */
  startMs: number;
}

export const TIMEOUTS: Timeouts = {
  headMs: 30_000,
  idleMs: 60_000,
  // Longer than the ten minutes for which Google's load balancers keep a connection, so that they close it first.
  keepAliveMs: 620_000,
  lingerMs: 5000,
  startMs: 10_000,
};
