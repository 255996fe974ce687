// Writes go on while a step of a GC job awaits its verdict, so the volume may contradict a step that was right when
// it was staged. The verifier calls such a step off, and the writer stages it again from the volume as it is then.
// An honest writer then sees what the verifier saw. One that repeats the same mistake is rejected.

/** Two attempts can overlap one write. The third began after the verifier had seen it. */
const ATTEMPTS = 3;
/** A job gives up long before this many call-offs in a row. */
const MAX_REASONS = 1000;

export class StepRetries {
  readonly #counts = new Map<string, number>();

  /** Counts a call-off. True if steps have been called off too often for this reason. */
  isRepeated(reason: string): boolean {
    if (this.#counts.size >= MAX_REASONS) this.clear();
    const count = (this.#counts.get(reason) ?? 0) + 1;
    this.#counts.set(reason, count);
    return count >= ATTEMPTS;
  }

  clear(): void {
    this.#counts.clear();
  }
}
