import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { DAY_MS } from '../../common/async/clock.js';
import {
  Hashstore,
  type HashstoreOptions,
  RejectedError,
  runVerifier,
} from '../../node/hashstore-library.js';
import { ROOT, run } from '../cli/run-command.js';
import { temporaryDirectory } from '../support/temporary-directory.js';
import { keyOf } from './hashstore/harness.js';

async function open(directory: string, options?: HashstoreOptions) {
  const store = await Hashstore.open(directory, options);
  onTestFinished(() => store.close());
  return store;
}

test('streams go in and out, an aborted one leaves nothing, and a second process is refused', async () => {
  const directory = temporaryDirectory();
  const store = await open(directory);
  const bytes = randomBytes(1_000_000);
  await store.put(keyOf(1), Readable.from([bytes.subarray(0, 7), bytes.subarray(7)]));
  const abort = new AbortController();
  const source = (async function* () {
    yield bytes;
    abort.abort();
  })();
  await expect(store.put(keyOf(2), source, abort)).rejects.toThrow('abort');
  await expect(Hashstore.open(directory)).rejects.toThrow('is in use by another writer');
  await store.close();

  const reopened = await open(directory);
  const piece = (await reopened.read(keyOf(1)))!;
  expect((await buffer(piece.stream(100, 900_000))).equals(bytes.subarray(100, 900_100))).toBe(true);
  piece.release();
  expect([await reopened.get(keyOf(2)), reopened.stats().records]).toEqual([undefined, 1]);
});

test('no expiry means never: the epoch and before are over, and the last date is far off', async () => {
  const store = await open(temporaryDirectory());
  const times = [0, -1, Date.now() - 1, Date.now() + 600_000, 8.64e15];
  for (const [id, time] of times.entries())
    await store.put(keyOf(id), Buffer.of(id), { expires: new Date(time) });
  await expect(store.put(keyOf(9), Buffer.of(9), { expires: new Date(NaN) })).rejects.toThrow('not a time');
  await store.compact();
  const found = await Promise.all(times.map((_, id) => store.get(keyOf(id))));
  expect(found).toEqual([undefined, undefined, undefined, Buffer.of(3), Buffer.of(4)]);
});

test('shouldTrash sends a piece to trash, a read revives it, and with trashDays 0 it goes', async () => {
  const directory = temporaryDirectory();
  const shouldTrash = async (key: Buffer) => key.equals(keyOf(1));
  const store = await open(directory, { shouldTrash });
  for (const id of [1, 2]) await store.put(keyOf(id), Buffer.of(id));
  await store.compact();
  expect(store.stats()).toMatchObject({ records: 2, trashRecords: 1 });
  const [first, second] = [await store.read(keyOf(1)), await store.read(keyOf(1))];
  expect([first?.trash, second?.trash]).toEqual([true, false]);
  for (const piece of [first, second]) piece?.release();
  await store.close();

  const reopened = await open(directory, { shouldTrash, trashDays: 0 });
  await reopened.compact();
  expect([await reopened.get(keyOf(1)), await reopened.get(keyOf(2))]).toEqual([undefined, Buffer.of(2)]);
});

test.each([0, 3])(
  'a restore %i days after the trashing dates a piece anew, so that a filter by age keeps it',
  async (days) => {
    vi.useFakeTimers({ toFake: ['Date'], now: 20_000.25 * DAY_MS });
    onTestFinished(() => void vi.useRealTimers());
    const later = (days: number) => vi.setSystemTime(Date.now() + days * DAY_MS);
    const limit = new Date(20_000.5 * DAY_MS);
    let restore: Date | null = null;
    const directory = temporaryDirectory();
    const hooks = { shouldTrash: (_: Buffer, created: Date) => created < limit, lastRestore: () => restore };
    const store = await open(directory, hooks);
    await store.put(keyOf(1), Buffer.of(1));
    later(0.5);
    await store.compact();
    expect(store.stats().trashRecords).toBe(1);
    later(days);
    restore = new Date();
    await store.compact();
    expect(store.stats().trashRecords).toBe(0);
    await store.close();

    later(9);
    const reopened = await open(directory, hooks);
    await reopened.compact();
    expect(reopened.stats()).toMatchObject({ records: 1, trashRecords: 0 });
    expect(await reopened.get(keyOf(1))).toEqual(Buffer.of(1));
  },
);

test('a hook may answer null', async () => {
  const store = await open(temporaryDirectory(), { shouldTrash: () => null, lastRestore: async () => null });
  await store.put(keyOf(1), Buffer.of(1));
  await store.compact();
  expect(store.stats()).toMatchObject({ records: 1, trashRecords: 0 });
});

test('a verifier of its own goes by its own hooks', async () => {
  const directory = temporaryDirectory();
  const store = await open(directory, { shouldTrash: () => true, trashDays: 0, verifier: false });
  const verifier = await runVerifier(directory, { trashDays: 0 });
  onTestFinished(() => verifier.close());
  await store.put(keyOf(1), Buffer.of(1));
  await expect(store.compact()).rejects.toThrow(RejectedError);
  expect(await store.get(keyOf(1))).toEqual(Buffer.of(1));
});

test('the example of the manual prints what its comments say', async () => {
  const [, code] = /^```js\n(.*?)^```/ms.exec(readFileSync(`${ROOT}docs/hashstore.md`, 'utf8'))!;
  const program = code!.replace('piecestore/hashstore', `${ROOT}dist/node/hashstore-library.js`);
  const { stdout, stderr } = await run(process.execPath, ['--input-type=module', '-e', program], {
    cwd: temporaryDirectory(),
  });
  expect(stdout, stderr).toBe(
    [...code!.matchAll(/console\.log.* \/\/ (.*)/g)].map(([, line]) => `${line}\n`).join(''),
  );
});
