// Ranges of bytes, handled in place. Keys are short, so a loop here beats a call into the runtime, and a merge
// allocates nothing per row.

/** Bytes that passed their checksum, or have none, and still cannot be decoded. */
export class MalformedError extends Error {
  override readonly name = 'MalformedError';
}

/** From this length on, a native copy is faster than a loop, even with the view that it must allocate. */
const NATIVE_COPY_BYTES = 64;

export function compareBytes(
  a: Uint8Array,
  aStart: number,
  aEnd: number,
  b: Uint8Array,
  bStart: number,
  bEnd: number,
): number {
  const length = Math.min(aEnd - aStart, bEnd - bStart);
  for (let index = 0; index < length; index++) {
    const difference = a[aStart + index]! - b[bStart + index]!;
    if (difference !== 0) return difference;
  }
  return aEnd - aStart - (bEnd - bStart);
}

/** Returns the position after the copy. */
export function copyBytes(from: Uint8Array, start: number, end: number, to: Uint8Array, at: number): number {
  const length = end - start;
  if (length >= NATIVE_COPY_BYTES) to.set(new Uint8Array(from.buffer, from.byteOffset + start, length), at);
  else for (let index = 0; index < length; index++) to[at + index] = from[start + index]!;
  return at + length;
}

/** Seven bits to a byte, lowest first. Returns the position after it. */
export function writeVarint(to: Uint8Array, at: number, value: number): number {
  for (; value >= 0x80; value = Math.floor(value / 0x80)) to[at++] = (value % 0x80) | 0x80;
  to[at] = value;
  return at + 1;
}

/** The first index below `count` that passes, or `count`. All that pass must follow all that fail. */
export function firstIndex(count: number, passes: (index: number) => boolean): number {
  let low = 0;
  for (let high = count; low < high;) {
    const middle = (low + high) >>> 1;
    if (passes(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Reads fields in order, and throws MalformedError rather than pass its end. */
export class ByteReader {
  readonly #bytes: Buffer;
  readonly #end: number;
  #position: number;

  constructor(bytes: Buffer, start = 0, end = bytes.length) {
    this.#bytes = bytes;
    this.#position = start;
    this.#end = end;
  }

  get remaining(): number {
    return this.#end - this.#position;
  }

  /** Returns where the skipped bytes begin. */
  skip(count: number): number {
    if (count > this.remaining) throw new MalformedError('a field runs past the end');
    this.#position += count;
    return this.#position - count;
  }

  byte(): number {
    return this.#bytes[this.skip(1)]!;
  }

  varint(): number {
    let byte = this.byte();
    let value = byte & 0x7f;
    for (let scale = 0x80; byte >= 0x80; scale *= 0x80) {
      byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (!Number.isSafeInteger(value)) throw new MalformedError('a number is too large');
    }
    return value;
  }

  double(): number {
    return this.#bytes.readDoubleLE(this.skip(8));
  }

  text(count: number, encoding: 'hex' | 'utf8'): string {
    return this.#bytes.toString(encoding, this.skip(count), this.#position);
  }
}
