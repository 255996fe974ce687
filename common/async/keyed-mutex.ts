/** Runs the tasks of each key one at a time, in the order in which they arrive. An idle key costs nothing. */
export class KeyedMutex {
  /** The queue of waiting tasks for each locked key. A key is locked exactly while it is in this map. */
  readonly #waiting = new Map<string, (() => void)[]>();

  async run<T>(key: string, task: () => Promise<T>): Promise<T> {
    const queue = this.#waiting.get(key);
    if (queue) await new Promise<void>((resolve) => queue.push(resolve));
    else this.#waiting.set(key, []);
    try {
      return await task();
    } finally {
      const next = this.#waiting.get(key)?.shift();
      if (next) next();
      else this.#waiting.delete(key);
    }
  }

  /** Holds all the keys for one task. They are taken in sorted order, so two callers cannot deadlock. */
  runAll<T>(keys: Iterable<string>, task: () => Promise<T>): Promise<T> {
    const sorted = [...new Set(keys)].sort();
    return sorted.reduceRight((inner, key) => () => this.run(key, inner), task)();
  }
}
