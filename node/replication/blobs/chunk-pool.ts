// Buffers for the chunks of downloads. Left to the garbage collector, those of a busy node set off a full
// collection several times a second. One that is never given back is collected as usual.

/** Sizes are rounded up to this, and a smaller chunk is not worth it. */
const STEP_BYTES = 32 * 1024;
const MAX_SPARE_BYTES = 10 << 20;

export class ChunkPool {
  /** By size. */
  readonly #spare = new Map<number, ArrayBufferLike[]>();
  readonly #lent = new WeakSet<ArrayBufferLike>();
  #spareBytes = 0;

  /** It holds old bytes. */
  readonly take = (length: number): Buffer => {
    if (length < STEP_BYTES) return Buffer.allocUnsafe(length);
    const sizeBytes = Math.ceil(length / STEP_BYTES) * STEP_BYTES;
    const spare = this.#spare.get(sizeBytes)?.pop();
    if (spare) this.#spareBytes -= sizeBytes;
    const memory = spare ?? Buffer.allocUnsafeSlow(sizeBytes).buffer;
    this.#lent.add(memory);
    return Buffer.from(memory, 0, length);
  };

  /** Nothing may use the chunk afterwards. One that was not taken here is ignored. */
  giveBack({ buffer, length }: Buffer): void {
    if (length < STEP_BYTES || !this.#lent.delete(buffer)) return;
    if (this.#spareBytes + buffer.byteLength > MAX_SPARE_BYTES) {
      this.#spare.clear();
      this.#spareBytes = 0;
    }
    const spare = this.#spare.get(buffer.byteLength) ?? [];
    spare.push(buffer);
    this.#spare.set(buffer.byteLength, spare);
    this.#spareBytes += buffer.byteLength;
  }
}
