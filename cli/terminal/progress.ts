// Progress on standard error: on a terminal one line that is redrawn, in a pipe a plain line now and then.
// Work that ends quickly shows none.

import { counted, humanDuration, humanSize } from './format.js';
import { note, showLive } from './output.js';

const REDRAW_MS = 200;
const PLAIN_LINE_MS = 5000;
const BAR_WIDTH = 16;
/** The rate is that of the last few seconds, so that it follows the network. */
const RATE_WINDOW_MS = 10_000;

export function isInteractive(): boolean {
  return process.stderr.isTTY && process.env.TERM !== 'dumb';
}

export function bar(fraction: number): string {
  const share = Math.min(Math.max(fraction, 0), 1);
  const percent = `${Math.floor(share * 100)}%`;
  if (!isInteractive()) return percent;
  return `[${'#'.repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '-')}] ${percent.padStart(4)}`;
}

export class TransferProgress {
  totalBytes: number | undefined;
  doneBytes = 0;
  files: { done: number; total: number } | undefined;
  #movedBytes = 0;
  readonly #samples = [{ atMs: performance.now(), movedBytes: 0 }];

  /** Shows itself while the work runs. */
  async during<T>(work: () => Promise<T>): Promise<T> {
    const timer = isInteractive()
      ? setInterval(() => showLive(this.#line()), REDRAW_MS)
      : setInterval(() => note(this.#line()), PLAIN_LINE_MS);
    try {
      return await work();
    } finally {
      clearInterval(timer);
      showLive();
    }
  }

  /**
   * Counts the chunks as they go through. The bytes of a failed attempt are subtracted, since its retry starts over.
   */
  async *count(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    let unfinishedBytes = 0;
    try {
      for await (const chunk of chunks) {
        unfinishedBytes += chunk.length;
        this.doneBytes += chunk.length;
        this.#movedBytes += chunk.length;
        yield chunk;
      }
      unfinishedBytes = 0;
    } finally {
      this.doneBytes -= unfinishedBytes;
    }
  }

  /** For bytes that moved without passing through `count`. */
  add(sizeBytes: number): void {
    this.doneBytes += sizeBytes;
    this.#movedBytes += sizeBytes;
  }

  #line(): string {
    const now = { atMs: performance.now(), movedBytes: this.#movedBytes };
    const oldest = this.#samples[0] ?? now;
    this.#samples.push(now);
    if (now.atMs - oldest.atMs > RATE_WINDOW_MS) this.#samples.shift();
    const bytesPerMs = (now.movedBytes - oldest.movedBytes) / (now.atMs - oldest.atMs);

    const { totalBytes, doneBytes, files } = this;
    return [
      totalBytes ? `${bar(doneBytes / totalBytes)} of ${humanSize(totalBytes)}` : humanSize(doneBytes),
      `${humanSize(bytesPerMs * 1000)}/s`,
      totalBytes && bytesPerMs > 0 && `${humanDuration((totalBytes - doneBytes) / bytesPerMs)} left`,
      files && `${files.done}/${counted(files.total, 'file')}`,
    ]
      .filter(Boolean)
      .join(', ');
  }
}
