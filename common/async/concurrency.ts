/** Like `Promise.all`, but it waits for every task before it throws, so the caller can safely free what they use. */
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
