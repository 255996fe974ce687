// How a multipart upload lies in the `upload` space: one row for the upload, and one for each part.
//
//   u/OBJECT␀ID␀N           sorted as ListMultipartUploads wants them
//   p/BUCKET/ID/PART␀N      sorted as ListParts wants them
//
// N is the first number that makes the name hash to the object's partition. A part's bytes then lie on the object's
// owners, so completing the upload moves none.

import { partitionOf } from '../../../common/layout.js';
import type { Row, RowAddress } from '../../catalog/rows/row.js';
import type { Lock } from '../../catalog/rows/versioning.js';

export const MAX_PARTS = 10_000;

export interface MultipartUpload {
  name: string;
  id: string;
  startedAtMs: number;
  /** The object's newest row when the upload began, if it had one. The row that completes the upload is above it. */
  above?: string;
  /** For the object. */
  metadata: Row['metadata'];
  lock?: Lock;
  /** For the API, until the upload is complete: who began it, and how its parts are checked. */
  terms: Row['metadata'];
}

/** `completing` is claimed by one list of parts, and can go back to `open`. An aborted upload is a tombstone. */
export type UploadState = 'open' | 'completing' | 'completed';

/** A part of a completed object. */
export interface ObjectPart {
  number: number;
  sizeBytes: number;
  checksum?: string;
}

export function uploadAddressOf(name: string, id: string): RowAddress {
  return beside(name, `${uploadsPrefixOf(name)}\0${id}`);
}

export function partAddressOf(name: string, id: string, number: number): RowAddress {
  return beside(name, partNameOf(name, id, number));
}

export function partNameOf(name: string, id: string, number?: number): string {
  const part = number === undefined ? '' : String(number).padStart(5, '0');
  return `${partsPrefixOf(name.slice(0, name.indexOf('/')))}${id}/${part}`;
}

export function uploadsPrefixOf(prefix: string): string {
  return `u/${prefix}`;
}

export function partsPrefixOf(bucket: string): string {
  return `p/${bucket}/`;
}

export function isPart(row: Row): boolean {
  return row.name.startsWith('p/');
}

export function uploadOf({ metadata }: Row): MultipartUpload {
  return JSON.parse(metadata.upload ?? '') as MultipartUpload;
}

export function stateOf(row: Row | undefined): UploadState | undefined {
  return row?.deleted === false ? (row.metadata.state as UploadState) : undefined;
}

export function partNumberOf({ metadata }: Row): number {
  return Number(metadata.number);
}

export function partsMetadata(parts: Row[]): Row['metadata'] {
  const entries = parts.map((part) => [partNumberOf(part), part.sizeBytes, part.metadata.checksum]);
  return { parts: JSON.stringify(entries) };
}

/** Undefined for an object that did not come in parts. */
export function partsOf({ metadata }: Row): ObjectPart[] | undefined {
  if (metadata.parts === undefined) return undefined;
  const entries = JSON.parse(metadata.parts) as [number, number, string | null][];
  return entries.map(([number, sizeBytes, checksum]) => ({
    number,
    sizeBytes,
    checksum: checksum ?? undefined,
  }));
}

function beside(objectName: string, stem: string): RowAddress {
  const partition = partitionOf(objectName);
  for (let count = 0; ; count++) {
    const name = `${stem}\0${count}`;
    if (partitionOf(name) === partition) return { space: 'upload', name };
  }
}
