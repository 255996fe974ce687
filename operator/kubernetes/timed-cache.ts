// Keeps answers of the API for a while, since a reconcile runs every second and should make few requests.

export class TimedCache<T> {
  readonly #lifeMs: number;
  readonly #entries = new Map<string, { value: Promise<T>; readAtMs: number }>();

  constructor(lifeMs: number) {
    this.#lifeMs = lifeMs;
  }

  /** A failure is kept too, so a failing server is asked no more often. */
  get(key: string, read: () => Promise<T>): Promise<T> {
    const nowMs = performance.now();
    for (const [known, { readAtMs }] of this.#entries) {
      if (nowMs - readAtMs >= this.#lifeMs) this.#entries.delete(known);
    }
    const entry = this.#entries.get(key) ?? { value: read(), readAtMs: nowMs };
    this.#entries.set(key, entry);
    return entry.value;
  }
}
