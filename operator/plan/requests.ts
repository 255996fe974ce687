// A `requestedAt` asks once. Values are compared as moments, so another spelling of one is no new request.

import { HANDLED_REQUESTS } from '../../common/resource/status.js';
import { formatTimestamp } from '../../common/timestamp.js';

export function isDue(handled: string[], requestedAtMs: number, nowMs: number): boolean {
  return requestedAtMs <= nowMs && !handled.includes(formatTimestamp(requestedAtMs));
}

export function withHandled(handled: string[], requestedAtMs: number): string[] {
  return [...new Set([...handled, formatTimestamp(requestedAtMs)])].slice(-HANDLED_REQUESTS);
}

/** For a resource made anew, perhaps from an old file: any request up to the latest one handled has been run. */
export function handledUpTo(latest: string | undefined, requestedAtMs: number | undefined): string[] {
  if (latest === undefined) return [];
  const isOld = requestedAtMs !== undefined && requestedAtMs <= Date.parse(latest);
  return isOld ? withHandled([latest], requestedAtMs) : [latest];
}
