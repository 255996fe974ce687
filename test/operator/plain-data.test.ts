import { expect, it } from 'vitest';
import { copyOf, isSameData } from '../../operator/plain-data.js';

it('a copy shares nothing, and leaves out undefined fields', () => {
  const data = { nodes: [{ name: 'a', job: undefined }], number: 0 };
  const copy = copyOf(data);
  expect(copy).toStrictEqual({ nodes: [{ name: 'a' }], number: 0 });
  expect(copy.nodes[0]).not.toBe(data.nodes[0]);
});

it.each([
  [{ a: 1, b: undefined }, { a: 1 }, true],
  [{ a: [{ skip: 1 }] }, { a: [{}] }, true],
  [{ a: 1, b: 0 }, { a: 1 }, false],
  [{ a: [1] }, { a: [1, 2] }, false],
  [{ a: [{ b: 1 }] }, { a: [{ b: 2 }] }, false],
  [undefined, {}, false],
])('%j and %j are the same, apart from "skip": %s', (a, b, same) => {
  const ignored = new Set(['skip']);
  expect([isSameData(a, b, ignored), isSameData(b, a, ignored)]).toEqual([same, same]);
});
