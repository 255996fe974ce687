// Every binary file begins alike: eight bytes that say what it is, a format version, and a checksum of
// both, so that a flipped bit is never taken for a newer release.

import { crc32c } from '@node-rs/crc32';
import { NewerFormatError } from './errors.js';

export const HEADER_BYTES = 16;

export interface FileFormat {
  magic: string;
  version: number;
}

export function encodeHeader({ magic, version }: FileFormat): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.write(magic, 'latin1');
  header.writeUInt32LE(version, 8);
  header.writeUInt32LE(crc32c(header.subarray(0, 12)), 12);
  return header;
}

/** Whether the bytes begin with a sound header. Throws NewerFormatError if it is of a later version. */
export function hasHeader(path: string, bytes: Buffer, { magic, version }: FileFormat): boolean {
  if (bytes.length < HEADER_BYTES) return false;
  const found = bytes.readUInt32LE(8);
  if (!encodeHeader({ magic, version: found }).equals(bytes.subarray(0, HEADER_BYTES))) return false;
  if (found > version) throw new NewerFormatError(path, found, version);
  return found === version;
}
