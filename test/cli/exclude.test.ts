import { expect, test } from 'vitest';
import { excluding } from '../../cli/transfer/exclude.js';

test.each([
  ['*.log', ['a.log', '.log', 'deep/a.log', 'a.log/x', 'a\nb.log'], ['a.logs', 'alog']],
  ['cache/', ['cache/', 'cache/x', 'deep/cache/x'], ['cache', 'caches/x']],
  ['/build', ['build', 'build/x'], ['deep/build']],
  ['./a/*.o', ['a/x.o'], ['a/b/x.o', 'b/a/x.o']],
  ['a/**/z', ['a/z', 'a/b/c/z'], ['az', 'b/a/z']],
  ['a/**', ['a/x', 'a/x/y'], ['a']],
  ['?[0-9][!a]', ['😀1b'], ['x1a', 'xxb', 'x1/']],
  ['a+(b) \\*[', ['a+(b) *['], ['a+(b) x[']],
])('%s excludes %j and not %j', (pattern, excluded, kept) => {
  expect([...excluded, ...kept].filter(excluding([pattern]))).toEqual(excluded);
});

test.each(['', '/', '!keep', '[z-a]', '../a'])('%j is refused, since it would exclude nothing', (pattern) => {
  expect(() => excluding([pattern])).toThrow('--exclude');
});
