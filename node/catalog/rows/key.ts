// A key is a row's identity as bytes that sort in row order: the space, the name, a zero, then the version with
// every bit inverted. In the name, 00 is written 01 01 and 01 is written 01 02, so only its end is a zero.

import { compareBytes, MalformedError } from './bytes.js';
import { KEY_SPACES, type KeySpace, type RowAddress, type RowId } from './row.js';

export const VERSION_BYTES = 12;
export const MIN_KEY_BYTES = 2 + VERSION_BYTES;
/** Holds the longest name that the API takes, even if every byte needs its escape. */
export const MAX_KEY_BYTES = 4096;

/** A stored row, in place: its key from `start` to `split`, then its value up to `end`. */
export interface Entry {
  bytes: Buffer;
  start: number;
  split: number;
  end: number;
}

/* eslint-disable no-control-regex */
const escapeName = (name: string): string =>
  name.includes('\x00') || name.includes('\x01')
    ? name.replace(/[\x00\x01]/g, (byte) => (byte === '\x00' ? '\x01\x01' : '\x01\x02'))
    : name;
const unescapeName = (name: string): string =>
  name.includes('\x01')
    ? name.replace(/\x01[\x01\x02]/g, (pair) => (pair[1] === '\x01' ? '\x00' : '\x01'))
    : name;
/* eslint-enable no-control-regex */

export function isVersion(version: string): boolean {
  return /^[0-9a-f]{24}$/.test(version);
}

function keyWithRoom({ space, name }: RowAddress, roomBytes: number): Buffer {
  const escaped = escapeName(name);
  const key = Buffer.allocUnsafe(Buffer.byteLength(escaped) + 2 + roomBytes);
  key[0] = KEY_SPACES.indexOf(space);
  key[1 + key.write(escaped, 1)] = 0;
  return key;
}

export function keyOf(id: RowId): Buffer {
  if (!isVersion(id.version)) throw new RangeError(`${JSON.stringify(id.version)} is not a version`);
  const key = keyWithRoom(id, VERSION_BYTES);
  key.write(id.version, key.length - VERSION_BYTES, 'hex');
  for (let at = key.length - VERSION_BYTES; at < key.length; at++) key[at] = ~key[at]!;
  return key;
}

/** What the keys of a name begin with. It sorts just before them. */
export function prefixOf(address: RowAddress): Buffer {
  return keyWithRoom(address, 0);
}

export function prefixOfKey(key: Buffer): Buffer {
  return key.subarray(0, key.length - VERSION_BYTES);
}

export function prefixOfEntry({ bytes, start, split }: Entry): Buffer {
  return bytes.subarray(start, split - VERSION_BYTES);
}

/** Sorts after every key of the name, and before the next name. */
export function afterName(prefix: Buffer): Buffer {
  const bound = Buffer.allocUnsafe(prefix.length + VERSION_BYTES + 1).fill(0xff);
  bound.set(prefix);
  return bound;
}

/** Sorts between the key and the next one. */
export function afterKey(key: Buffer): Buffer {
  return Buffer.concat([key], key.length + 1);
}

/** Two bounds with every key of the space between them. */
export function boundsOf(space: KeySpace): [Buffer, Buffer] {
  return [Buffer.of(KEY_SPACES.indexOf(space)), Buffer.of(KEY_SPACES.indexOf(space) + 1)];
}

export function compareEntries(a: Entry, b: Entry): number {
  return compareBytes(a.bytes, a.start, a.split, b.bytes, b.start, b.split);
}

export function compareToKey({ bytes, start, split }: Entry, key: Buffer): number {
  return compareBytes(bytes, start, split, key, 0, key.length);
}

export function compareKeys(a: Buffer, b: Buffer): number {
  return compareBytes(a, 0, a.length, b, 0, b.length);
}

export function hasPrefix({ bytes, start, split }: Entry, prefix: Buffer): boolean {
  return compareBytes(bytes, start, split - VERSION_BYTES, prefix, 0, prefix.length) === 0;
}

/** Equals `versionMicros` of the row's version. */
export function microsOf({ bytes, split }: Entry): number {
  const at = split - VERSION_BYTES;
  const high = 0xffffff - bytes.readUIntBE(at, 3);
  return high * 2 ** 32 + (0xffffffff - bytes.readUInt32BE(at + 3));
}

/** A shallow copy, which stays valid when the cursor that it came from moves on. */
export function copyEntry({ bytes, start, split, end }: Entry): Entry {
  return { bytes, start, split, end };
}

const version = Buffer.alloc(VERSION_BYTES);

export function idOf({ bytes, start, split }: Entry): RowId {
  const space = KEY_SPACES[bytes[start] ?? KEY_SPACES.length];
  const versionStart = split - VERSION_BYTES;
  if (!space || split - start < MIN_KEY_BYTES || bytes[versionStart - 1] !== 0) {
    throw new MalformedError('a key is not a space, a name and a version');
  }
  for (let index = 0; index < VERSION_BYTES; index++) version[index] = ~bytes[versionStart + index]!;
  const name = unescapeName(bytes.toString('utf8', start + 1, versionStart - 1));
  return { space, name, version: version.toString('hex') };
}
