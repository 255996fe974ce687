import { formatTimestamp } from '../../../common/units/timestamp.js';
import type { Row } from '../../catalog/rows/row.js';
import { userMetadataOf } from './user-metadata.js';

export interface ListingEntry {
  size: number;
  sha256: string;
  modified: string;
  expires?: string;
}

/** What every listing says of a row. */
export function listingEntryOf(row: Row): ListingEntry {
  return {
    size: row.sizeBytes,
    sha256: row.sha256,
    modified: formatTimestamp(row.writtenAtMicros / 1000),
    expires: expiresOf(row),
  };
}

export function objectEntryOf(
  row: Row,
): ListingEntry & { name: string; version: string; metadata?: Record<string, string> } {
  return { name: row.name, version: row.version, ...listingEntryOf(row), metadata: userMetadataOf(row) };
}

export function expiresOf({ expiresAtMs }: Row): string | undefined {
  return expiresAtMs === undefined ? undefined : formatTimestamp(expiresAtMs);
}
