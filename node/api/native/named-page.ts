import { limitOf, type Query } from '../http/parameters.js';

/** One page of a list that is sorted by name, and short enough to be read whole. */
export function pageOf<T extends { name: string }>(
  all: T[],
  query: Query,
  entryOf: (item: T) => object,
): object {
  const limit = limitOf(query);
  const following = all.filter(({ name }) => name > (query.after ?? ''));
  const page = following.slice(0, limit);
  return { items: page.map(entryOf), next: following.length > limit ? page.at(-1)!.name : undefined };
}
