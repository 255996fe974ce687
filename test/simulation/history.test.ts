import { expect, test } from 'vitest';
import { checkHistory } from './history.js';
import { findFatalDelete } from './link-history.js';
import type { Deletion, Operation, Request } from './name-model.js';

/** Every clock reads the true time. */
function at(start: number, end: number, request: Request, more: Partial<Operation> = {}) {
  return { start, end, outcome: 'done', clockMs: [start, end], ...request, ...more } as Operation;
}

/** One after another: the first takes from 0 to 5, the second from 10 to 15. */
function inTurn(...steps: (Request & Partial<Operation>)[]) {
  return steps.map((step, index) => at(index * 10, index * 10 + 5, step));
}

const valueOf = (sha256: string, expiresAtMs = Infinity) => ({ sha256, expiresAtMs });
const put = (sha256: string, until?: number) => ({ kind: 'put', value: valueOf(sha256, until) }) as const;
const piece = (sha256: string, until?: number) => ({ ...put(sha256, until), kind: 'putPiece' }) as const;
const revert = (sha256: string) => ({ ...put(sha256), kind: 'revert' }) as const;
const get = (sha256?: string) => ({ kind: 'get', sha256 }) as const;
const list = (sha256?: string) => ({ ...get(sha256), weak: true });
const remove = (deletion: Partial<Deletion> = {}) =>
  ({
    kind: 'delete',
    deletion: { mayBeUndoneBy: [], mustBeUndoneBy: [], droppableFrom: Infinity, ...deletion },
  }) as Request & { kind: 'delete' };
const undelete = { kind: 'undelete' } as const;
const failed = <R>(request: R) => ({ ...request, outcome: 'failed' as const });
const refused = <R>(request: R) => ({ ...request, outcome: 'refused' as const });
const ifAbsent = (sha256: string) => ({ ...put(sha256), condition: { ifNoneMatch: '*' as const } });
const ifMatch = <R>(sha256: string, request: R) => ({ ...request, condition: { ifMatch: sha256 } });
const DUE = { mayBeUndoneBy: [0], mustBeUndoneBy: [0] };

/** A put, a delete, a restore that ends, and a read. */
function restoring(deletion: Partial<Deletion>, read?: string, lost: string[] = []) {
  return [
    ...inTurn(put('a'), remove(deletion)),
    at(30, 30, { kind: 'restored', id: 0, lost }),
    at(20, 30, { kind: 'restore', id: 0 }),
    at(40, 45, get(read)),
  ];
}

test.each<[string, Operation[]]>([
  [
    'reads follow writes',
    inTurn(get(), put('a'), get('a'), put('b'), remove(), get(), undelete, get('b'), revert('a'), get('a')),
  ],
  [
    'puts that overlap take either order',
    [at(0, 9, put('a')), at(1, 2, put('b')), at(3, 4, get('a')), at(10, 11, get('a'))],
  ],
  ['a failed put takes effect late', inTurn(put('b'), failed(put('a')), get('b'), get('a'))],
  ['a failed put never takes effect', inTurn(put('a'), failed(put('b')), get('a'))],
  ['a value expires', inTurn(put('a', 18), get('a'), get())],
  [
    'a piece keeps its longest life',
    inTurn(piece('a', 25), piece('a'), piece('a', 25), get('a'), refused(piece('b'))),
  ],
  ['a deleted piece takes other bytes', inTurn(piece('a'), remove(), piece('b'), get('b'))],
  ['an undelete finds the value dropped', inTurn(put('a'), remove({ droppableFrom: 18 }), refused(undelete))],
  [
    'one conditional put wins',
    [at(0, 9, refused(ifAbsent('a'))), at(1, 8, ifAbsent('b')), at(10, 11, get('b'))],
  ],
  [
    'conditions are compared',
    inTurn(put('a'), refused(ifMatch('x', remove())), ifMatch('a', put('b')), ifMatch('b', remove()), get()),
  ],
  [
    'listings see a failed put come and go',
    inTurn(put('a'), failed(put('b')), list('b'), list('a'), get('a')),
  ],
  [
    'a listing sees a put that goes on to lose',
    [at(0, 9, refused(ifAbsent('a'))), at(1, 8, ifAbsent('b')), at(2, 3, list('a'))],
  ],
  ['a restore undoes a delete', restoring(DUE, 'a')],
  ['a restore goes past lost bytes', restoring(DUE, undefined, ['a'])],
  ['a restore comes after the drop', restoring({ ...DUE, droppableFrom: 18 })],
])('the checker accepts that %s', (_, history) => expect(checkHistory(history)).toBeUndefined());

test.each<[string, Operation[]]>([
  ['a stale read', inTurn(put('a'), put('b'), get('a'))],
  ['a stale listing', inTurn(put('a'), put('b'), list('a'))],
  ['a read of the future', inTurn(get('a'), put('a'))],
  ['a lost put', inTurn(put('a'), get())],
  ['a value that returns by itself', inTurn(put('a'), remove(), get('a'))],
  ['a value that outlives its expiry', inTurn(put('a', 8), get('a'))],
  ['a piece that is overwritten', inTurn(piece('a'), piece('b'))],
  ['a conflict on a free key', inTurn(refused(piece('a')))],
  ['a life that is shortened', inTurn(piece('a'), piece('a', 18), get())],
  ['an undelete of an older value', inTurn(put('a'), put('b'), remove(), undelete, get('a'))],
  ['an undelete that finds nothing before any drop', inTurn(put('a'), remove(), refused(undelete))],
  ['a refused put that shows', inTurn(put('a'), refused(ifAbsent('b')), get('b'))],
  [
    'a listing of a put that has lost',
    [at(0, 9, refused(ifAbsent('a'))), at(1, 8, ifAbsent('b')), at(10, 11, list('a'))],
  ],
  [
    'a failed put above a refused delete',
    inTurn(failed(put('a')), refused(ifMatch('a', remove())), get('a')),
  ],
  ['a failed delete above a second put of a piece', inTurn(piece('a'), failed(remove()), piece('a'), get())],
  ['a put against its condition', inTurn(put('a'), ifMatch('x', put('b')))],
  ['a refusal though the condition holds', inTurn(put('a'), refused(ifMatch('a', remove())))],
  ['a dead link to the current content', inTurn(put('a'), { kind: 'miss', sha256: 'a', weak: true })],
  ['a restore that skips a delete', restoring(DUE)],
  ['a restore of what it should leave', restoring({}, 'a')],
  ['a failed put that lands above a later put', inTurn(failed(put('a')), put('b'), get('a'))],
  ['a failed put that lands above a later delete', inTurn(failed(put('a')), list('a'), remove(), list('a'))],
  ['a failed put that comes and goes', inTurn(put('a'), failed(put('b')), get('b'), get('a'))],
  ['a failed put that takes effect twice', inTurn(failed(put('a')), get('a'), remove(), get(), get('a'))],
  [
    'a read that goes back during a put',
    [at(0, 1, put('a')), at(2, 9, put('b')), at(3, 4, get('b')), at(5, 6, get('a'))],
  ],
  ['two first puts of a piece that both win', [at(0, 9, piece('a')), at(1, 8, piece('b'))]],
  ['a race that the shorter life wins', [at(0, 9, piece('a', 15)), at(1, 8, piece('a')), at(20, 21, get())]],
  ['two conditional puts that both win', [at(0, 9, ifAbsent('a')), at(1, 8, ifAbsent('b'))]],
])('the checker rejects %s', (_, history) => expect(checkHistory(history)).toMatch(/^no order explains/));

test('a volume from the past excuses reads until it has caught up, and no longer', () => {
  const stale = [{ start: 18, end: 28 }];
  expect(checkHistory(inTurn(put('a'), put('b'), get('a'), get('b')), stale)).toBeUndefined();
  expect(checkHistory(inTurn(put('a'), put('b'), get('a'), get('a')), stale)).toMatch(/get a .* held b$/);
});

test('twenty-four failed writes do not make the search explode', () => {
  const failures = Array.from({ length: 24 }, (_, index) => failed(index % 2 ? remove() : put(`${index}`)));
  const reads = [get('4'), get(), get('8'), get(), get('2'), get(), undelete, get('2')];
  expect(checkHistory(inTurn(...failures, ...reads))).toBeUndefined();
  expect(checkHistory(inTurn(...failures, ...reads, get('4')))).toMatch(/get 4/);
});

test.each<[string, boolean, Request[]]>([
  ['an overwrite', false, [put('b')]],
  ['a delete', true, [remove()]],
  ['a delete and a put', true, [remove(), put('b')]],
  ['an undelete', false, [remove(), undelete, put('b')]],
  ['an undelete of a later value', true, [remove(), put('b'), remove(), undelete]],
  ['the same piece put anew', true, [remove(), piece('a')]],
])('after %s, serving a link is wrong: %s', (_, wrong, requests) => {
  const [made, served] = [
    { start: 6, end: 7 },
    { start: 100, end: 101 },
  ];
  expect(findFatalDelete(inTurn(put('a'), ...requests), 'a', made, served) !== undefined).toBe(wrong);
});
