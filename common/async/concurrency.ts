/** As `Promise.all`, but it throws only once all have ended, so that nothing is still using what the caller lets go. */
export async function settleAll<T>(tasks: readonly Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(tasks);
  return Promise.all(tasks);
}

export async function mapInBatches<T, R>(
  items: readonly T[],
  concurrency: number,
  task: (item: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  for (let first = 0; first < items.length; first += concurrency) {
    results.push(...(await settleAll(items.slice(first, first + concurrency).map((item) => task(item)))));
  }
  return results;
}
