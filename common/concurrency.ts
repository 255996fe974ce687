/** As `Promise.all`, but it throws only once all have ended, so that nothing is still using what the caller lets go. */
export async function allEnded<T>(tasks: readonly Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(tasks);
  return Promise.all(tasks);
}

export async function mapInBatches<T, R>(
  items: readonly T[],
  atOnce: number,
  task: (item: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  for (let first = 0; first < items.length; first += atOnce) {
    results.push(...(await allEnded(items.slice(first, first + atOnce).map((item) => task(item)))));
  }
  return results;
}
