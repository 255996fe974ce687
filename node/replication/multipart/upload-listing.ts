// Lists open uploads and their parts. Both are ordinary listings, so any node shows what another has acknowledged.

import type { Row } from '../../catalog/rows/row.js';
import { commonPrefixOf, pastPrefix } from '../common-prefixes.js';
import { listAll } from '../coordinator/listing.js';
import type { QuorumRows } from '../coordinator/quorum-rows.js';
import type { ReplicaContext } from '../replica-context.js';
import { type MultipartUpload, partNameOf, stateOf, uploadOf, uploadsPrefixOf } from './upload-rows.js';

/** Sorts after the zero that ends each field of a row's name. */
const PAST_FIELD = '\x01';

export interface UploadQuery {
  prefix: string;
  delimiter?: string;
  /** A name or a group. With an id, the listing goes on within that name. */
  after?: { name: string; id?: string };
  limit: number;
}

export interface UploadListing {
  uploads: MultipartUpload[];
  prefixes: string[];
  /** The last entry, if more follow. */
  next?: MultipartUpload | string;
}

export async function listUploads(
  context: ReplicaContext,
  rows: QuorumRows,
  { prefix, delimiter = '', after: start, limit }: UploadQuery,
): Promise<UploadListing> {
  const listing: UploadListing = { uploads: [], prefixes: [] };
  const groupOf = (name: string): string | undefined => commonPrefixOf(name, { prefix, delimiter });
  const past = (name: string, id?: string): string | undefined => {
    const group = groupOf(name);
    if (group !== undefined) return pastPrefix(uploadsPrefixOf(group));
    return uploadsPrefixOf(id === undefined ? name : `${name}\0${id}`) + PAST_FIELD;
  };
  let after = start && past(start.name, start.id);
  let last: UploadListing['next'];
  seeking: for (;;) {
    for await (const row of listAll(context, rows, 'upload', { prefix: uploadsPrefixOf(prefix), after })) {
      if (stateOf(row) === 'completed') continue;
      if (listing.uploads.length + listing.prefixes.length === limit) return { ...listing, next: last };
      const upload = uploadOf(row);
      const group = groupOf(upload.name);
      if (group === undefined) listing.uploads.push((last = upload));
      else {
        listing.prefixes.push((last = group));
        after = past(upload.name);
        continue seeking;
      }
    }
    return listing;
  }
}

/** In the order of their numbers, above the given one. */
export function listParts(
  context: ReplicaContext,
  rows: QuorumRows,
  { name, id }: Pick<MultipartUpload, 'name' | 'id'>,
  aboveNumber = 0,
): AsyncGenerator<Row> {
  const after = partNameOf(name, id, aboveNumber) + PAST_FIELD;
  return listAll(context, rows, 'upload', { prefix: partNameOf(name, id), after });
}
