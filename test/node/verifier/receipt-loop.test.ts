// The ledger and the loop together, around an engine of one-line files whose check is that the outputs exist.

import { crc32c } from '@node-rs/crc32';
import { expect, onTestFinished, test } from 'vitest';
import { DamageError, NewerFormatError } from '../../../node/disk/errors.js';
import { withFile } from '../../../node/disk/file-system.js';
import { systemHost } from '../../../node/disk/system-host.js';
import { openLedger } from '../../../node/receipts/ledger.js';
import { PreemptedError, type ReceiptKind, RejectedError } from '../../../node/receipts/receipt.js';
import { ReceiptFolder } from '../../../node/receipts/receipt-folder.js';
import { readVerifierState, writeVerifierState } from '../../../node/receipts/verifier-state.js';
import { type EngineChecks, OutdatedError } from '../../../node/verifier/check-context.js';
import type { ReceiptLoopOptions } from '../../../node/verifier/receipt-loop.js';
import { eventually } from '../../support/eventually.js';
import { Random } from '../../support/random.js';
import { drained, startReceiptLoop } from '../../support/receipt-loop.js';
import { diskError, SimulatedDisk } from '../../support/simulated-file-system.js';

const volume = '/volume';
const { signal } = new AbortController();

/** The engine's manifest, which outlasts a power cut. */
const installedOn = new WeakMap<SimulatedDisk, Set<string>>();

async function boot(disk = new SimulatedDisk()) {
  const host = { ...systemHost(), fs: disk.mount() };
  await host.fs.makeDirectory(`${volume}/catalog`);
  const ledger = await openLedger(host, volume);
  onTestFinished(() => ledger.close());
  const exists = (path: string) => disk.files().has(`${volume}/${path}`);
  const write = async (path: string, bytes = Buffer.from('0123456789')) => {
    await withFile(host.fs, `${volume}/${path}`, 'create', async (file) => {
      await file.write([bytes], 0);
      await file.sync();
    });
    await host.fs.syncDirectory(`${volume}/${path.split('/')[0]}`);
  };
  const inUse = installedOn.get(disk) ?? new Set<string>();
  installedOn.set(disk, inUse);
  const checks: EngineChecks = {
    filesInUse: async () => inUse,
    async check(context, { kind, outputs, pins }) {
      if (kind === 'catalog-gc') await context.historyChecker(pins);
      if (pins === 'wrong' || !outputs.every(exists)) throw new RejectedError('a row is missing');
    },
  };
  return {
    disk,
    host,
    ledger,
    exists,
    write,
    inUse,
    checks,
    startLoop: (options: Partial<ReceiptLoopOptions> = {}) =>
      startReceiptLoop({ host, volume, engines: { catalog: checks }, ...options }),
    /** Files a receipt that replaces one file by another. */
    async replace(from: string, to: string, pins: unknown = null, kind: ReceiptKind = 'catalog-merge') {
      const [input, output] = [`catalog/${from}`, `catalog/${to}`];
      for (const path of [input, output]) if (!exists(path)) await write(path);
      inUse.add(output).delete(input);
      return ledger.file({ kind, inputs: [input], outputs: [output], pins });
    },
    audit: (name = 'audit.log') =>
      String(disk.files().get(`${volume}/verifier/${name}`))
        .trim()
        .split('\n'),
  };
}

test('the wait for unlinking passes over inputs that are kept for good, and gives up on an absent verifier', async () => {
  const { ledger, replace, exists, startLoop, host } = await boot();
  let nowMs = 0;
  host.clock = { ...host.clock, monotonicMs: () => nowMs };
  await (await replace('a', 'b', 'wrong')).release();
  await (await replace('c', 'd')).release();
  const givingUp = ledger.unlinking(signal);
  nowMs += 60_000;
  await givingUp;
  expect(exists('catalog/c')).toBe(true);

  await Promise.all([ledger.unlinking(signal), startLoop()]);
  expect([exists('catalog/a'), exists('catalog/c')]).toEqual([true, false]);
});

test('inputs are unlinked only once accepted and released, and the audit log tells of both', async () => {
  const { ledger, replace, exists, startLoop, audit, host } = await boot();
  const receiptHandle = await replace('a', 'b');
  const loop = await startLoop();
  await receiptHandle.verdict(signal);
  await loop.drain();
  expect([exists('catalog/a'), loop.stats().backlog]).toEqual([true, 1]);

  await receiptHandle.release();
  await drained(loop);
  expect([exists('catalog/a'), exists('catalog/b')]).toEqual([false, true]);
  expect(loop.stats()).toMatchObject({ unlinkedBytes: 10, verdicts: { 'catalog-merge': { accepted: 1 } } });
  expect(await ledger.awaitingUnlinkBytes()).toBe(0);
  expect(await host.fs.list(`${volume}/receipts`)).toEqual([]);
  expect(audit().map((line) => JSON.parse(line))).toMatchObject([
    { event: 'accepted', receipt: 1, kind: 'catalog-merge' },
    { event: 'unlinking', files: ['catalog/a'] },
  ]);
});

test('a chain of compactions that piled up while the verifier was stopped is checked in order', async () => {
  const { ledger, replace, exists, startLoop } = await boot();
  for (let step = 0; step < 12; step++) await (await replace(`${step}`, `${step + 1}`)).release();
  expect(await ledger.awaitingUnlinkBytes()).toBe(120);
  const loop = await startLoop();
  await drained(loop);
  expect([loop.rejection, exists('catalog/11'), exists('catalog/12')]).toEqual([undefined, false, true]);
});

test('a discard in the middle of a check stops it, and is no fault', async () => {
  const { host, replace, exists, startLoop, checks } = await boot();
  const receiptHandle = await replace('a', 'b');
  checks.check = async (context) => {
    await receiptHandle.discard();
    await host.fs.unlink(`${volume}/catalog/b`);
    await eventually(() => expect(context.signal.aborted).toBe(true));
    throw new RejectedError('the output is missing');
  };
  const loop = await startLoop();
  await drained(loop);
  expect([loop.rejection, exists('catalog/a')]).toEqual([undefined, true]);
});

test('a receipt that could not be filed is not held against the writer', async () => {
  const { disk, host, replace, startLoop } = await boot();
  disk.before = (operation, path) => {
    if (operation !== 'syncDirectory' || !path.endsWith('receipts')) return;
    disk.before = () => undefined;
    throw diskError('EIO', path);
  };
  await expect(replace('a', 'b')).rejects.toThrow('EIO');
  await host.fs.unlink(`${volume}/catalog/b`);
  const loop = await startLoop();
  await drained(loop);
  expect(loop.rejection).toBeUndefined();
});

test('a staged receipt waits while there is no retention, and what it may have pinned stays', async () => {
  const { replace, exists, startLoop } = await boot();
  await (await replace('a', 'b')).release();
  const staged = await replace('c', 'd', null, 'catalog-gc');
  const loop = await startLoop();
  await loop.drain();
  expect([loop.stats().backlog, loop.problem, exists('catalog/a')]).toEqual([2, undefined, true]);

  const waiting = new AbortController();
  const verdict = staged.verdict(waiting.signal);
  waiting.abort(new Error('withdrawn'));
  await expect(verdict).rejects.toThrow('withdrawn');
  await staged.discard();
  await drained(loop);
  expect([exists('catalog/a'), exists('catalog/c')]).toEqual([false, true]);
});

test('a rejected reorganisation keeps its inputs for good, and holds up no other', async () => {
  const first = await boot();
  const wrong = await first.replace('a', 'b', 'wrong');
  await first.startLoop();
  await expect(wrong.verdict(signal)).rejects.toThrow(new RejectedError('a row is missing'));
  await wrong.release();
  await (await first.replace('b', 'c')).release();
  first.disk.cutPower();

  const { ledger, exists, startLoop } = await boot(first.disk);
  const loop = await startLoop();
  await drained(loop);
  expect([exists('catalog/a'), exists('catalog/b')]).toEqual([true, false]);
  expect(loop.rejection).toMatchObject({ receipt: 1, reason: 'a row is missing' });
  expect(await ledger.awaitingUnlinkBytes()).toBe(10);
  expect(await ledger.handedOver()).toEqual(new Set(['catalog/a']));
});

test('a released file that is still in use is kept, and reported', async () => {
  const { replace, exists, startLoop, inUse } = await boot();
  await (await replace('a', 'b')).release();
  inUse.add('catalog/a');
  const loop = await startLoop();
  await drained(loop);
  expect([exists('catalog/a'), loop.rejection?.reason]).toEqual([
    true,
    'catalog/a was released but is still in use',
  ]);
});

test('a released receipt whose output is not installed keeps its inputs, and is reported', async () => {
  const { replace, exists, startLoop, inUse } = await boot();
  await (await replace('a', 'b')).release();
  inUse.delete('catalog/b');
  const loop = await startLoop();
  await drained(loop);
  expect([exists('catalog/a'), loop.rejection?.reason]).toEqual([
    true,
    'its output catalog/b was not installed',
  ]);
});

test('a receipt may be released after its output was replaced and unlinked', async () => {
  const { replace, exists, startLoop } = await boot();
  const held = await replace('a', 'b');
  await (await replace('b', 'c')).release();
  const loop = await startLoop();
  await loop.drain();
  expect([exists('catalog/a'), exists('catalog/b')]).toEqual([true, false]);
  await held.release();
  await drained(loop);
  expect([exists('catalog/a'), loop.rejection]).toEqual([false, undefined]);
});

test('a step is called off twice for one reason, and rejected the third time', async () => {
  const { replace, startLoop, checks } = await boot();
  checks.check = () => Promise.reject(new OutdatedError('a row needs it'));
  const loop = await startLoop();
  for (const verdict of [PreemptedError, PreemptedError, RejectedError]) {
    expect(loop.rejection).toBeUndefined();
    const receiptHandle = await replace('a', 'b', null, 'catalog-gc');
    await expect(receiptHandle.verdict(signal)).rejects.toThrow(verdict);
    await receiptHandle.discard();
  }
  expect(loop.rejection?.reason).toBe('a row needs it');
});

test('a step that has waited for a minute is reported with the reason', async () => {
  const { host, replace, startLoop } = await boot();
  let nowMs = 0;
  host.clock = { ...host.clock, monotonicMs: () => nowMs };
  const staged = await replace('a', 'b', null, 'catalog-gc');
  const loop = await startLoop();
  await loop.drain();
  nowMs += 60_000;
  expect(loop.problem).toBe('a GC job waits: there is no retention to check against');
  await staged.discard();
  await drained(loop);
  expect(loop.problem).toBeUndefined();
});

test('a check that fails is tried again, and reported if it goes on failing', async () => {
  const { replace, exists, startLoop, checks } = await boot();
  const { check } = checks;
  checks.check = () => Promise.reject(diskError('EIO', 'catalog/b'));
  await (await replace('a', 'b')).release();
  const loop = await startLoop();
  await eventually(() => {
    loop.wake();
    expect(loop.problem).toContain('EIO');
  });
  checks.check = check;
  await drained(loop);
  expect([loop.rejection, exists('catalog/a')]).toEqual([undefined, false]);
});

test('a disk with no byte to spare is still freed', async () => {
  const { disk, replace, exists, startLoop } = await boot();
  const receiptHandle = await replace('a', 'b');
  disk.capacityBytes = disk.usedBytes();
  await startLoop();
  await receiptHandle.verdict(signal);
  await receiptHandle.release();
  await eventually(() => expect(exists('catalog/a')).toBe(false));
});

test.each(['verifier/tally', 'catalog/../identity', 'hashstore/log'])(
  'a receipt cannot have %s unlinked',
  async (path) => {
    const { ledger, startLoop } = await boot();
    await (await ledger.file({ kind: 'catalog-merge', inputs: [path], outputs: [], pins: null })).release();
    const loop = await startLoop();
    await drained(loop);
    expect(loop.rejection?.reason).toContain('inputs');
  },
);

test('numbers go on growing after the folder is emptied, even if the tally is damaged', async () => {
  const first = await boot();
  await (await first.replace('a', 'b')).release();
  await drained(await first.startLoop());
  first.disk.cutPower();
  expect((await (await boot(first.disk)).replace('b', 'c')).receipt.number).toBe(2);
  first.disk.files().get(`${volume}/verifier/tally`)!.fill(0);
  expect((await (await boot(first.disk)).replace('c', 'd')).receipt.number).toBeGreaterThan(1e12);
});

test('a second verifier is refused until the first has died', async () => {
  const first = await boot();
  await first.startLoop();
  const second = await boot(first.disk);
  await expect(second.startLoop()).rejects.toThrow('another verifier is running on /volume');
  first.host.fs.kill();
  await second.startLoop();
});

test('the audit log keeps to its size, and a torn line spoils no other', async () => {
  const { replace, startLoop, audit, write } = await boot();
  const loop = await startLoop({ auditLimitBytes: 1000 });
  await write('verifier/audit.log', Buffer.from('{"torn'));
  for (let step = 0; step < 30; step++) {
    await (await replace(`${step}`, `${step + 1}`)).release();
    await drained(loop);
    expect(JSON.parse(audit().at(-2) ?? audit('audit.log.1').at(-1)!)).toMatchObject({ receipt: step + 1 });
    expect(audit().join('\n').length).toBeLessThanOrEqual(1000);
  }
  expect(audit('audit.log.1').join('\n').length).toBeGreaterThan(800);
});

test('a power cut at any operation loses no file, leaves none behind, and rejects nothing', async () => {
  for (let cutAt = 1, cut = true; cut; cutAt++) {
    const first = await boot();
    const { disk } = first;
    await first.write('catalog/a');
    let operations = 0;
    let seenByVerifier = 0;
    const { check } = first.checks;
    first.checks.check = (context, receipt) => ((seenByVerifier = receipt.number), check(context, receipt));
    const stop = new AbortController();
    disk.before = () => {
      if (++operations !== cutAt) return;
      disk.cutPower(new Random(cutAt));
      stop.abort();
    };
    const story = async () => {
      const loop = await first.startLoop();
      stop.signal.addEventListener('abort', () => void loop.close());
      const receiptHandle = await first.replace('a', 'b');
      await receiptHandle.verdict(stop.signal);
      await first.write('catalog/installed');
      await receiptHandle.release();
      await loop.drain();
      await loop.close();
    };
    await story().catch((error) => expect(stop.signal.aborted, String(error)).toBe(true));
    cut = stop.signal.aborted;
    disk.before = () => undefined;

    const { host, ledger, exists, startLoop, replace } = await boot(disk);
    const installed = exists('catalog/installed');
    for (const receiptHandle of ledger.unfinished('catalog'))
      await (installed ? receiptHandle.release() : receiptHandle.discard());
    if (!installed) await host.fs.unlink(`${volume}/catalog/b`);
    const loop = await startLoop();
    await drained(loop);
    expect([exists('catalog/a'), exists('catalog/b'), loop.rejection]).toEqual([
      !installed,
      installed,
      undefined,
    ]);
    expect(await host.fs.list(`${volume}/receipts`)).toEqual([]);
    if (installed) expect((await replace('b', 'c')).receipt.number).toBeGreaterThan(seenByVerifier);
    await loop.close();
  }
});

test('a job files only receipts of a version that the verifier has announced', async () => {
  const { host, replace, startLoop } = await boot();
  await host.fs.makeDirectory(`${volume}/verifier`);
  await writeVerifierState(host, volume, { highestRemoved: 0, receiptVersions: [2, 3] });
  await expect(replace('a', 'b', null, 'catalog-gc')).rejects.toThrow(
    'version 2, 3, and this writer writes 1',
  );
  await (await replace('c', 'd')).release();
  await drained(await startLoop());
  expect(await readVerifierState(host, volume)).toEqual({ highestRemoved: 1, receiptVersions: [1] });
  expect((await replace('a', 'b', null, 'catalog-gc')).receipt.number).toBe(2);
});

test('a receipt of a newer format is refused by name and left as it is', async () => {
  const { disk, replace, startLoop, exists } = await boot();
  await (await replace('a', 'b')).release();
  disk.files().get(`${volume}/receipts/0000000000000001.receipt`)!.write('piecestore receipt 2');
  const loop = await startLoop();
  await expect(loop.drain()).rejects.toThrow('0000000000000001.receipt has format version 2');
  await expect(boot(disk)).rejects.toThrow(NewerFormatError);
  expect([exists('catalog/a'), loop.rejection]).toEqual([true, undefined]);
});

test('a mangled receipt is read or refused clearly, even with its checksum corrected', async () => {
  const { disk, host, replace, write } = await boot();
  await replace('a', 'b', { timeMs: 5 });
  const path = 'receipts/0000000000000001.receipt';
  const original = String(disk.files().get(`${volume}/${path}`)).split('\n')[1]!;
  const scraps = [...'{}[]",:/.\0\\', '', '../', 'null', '-1', '1e999', '['.repeat(20_000)];
  const random = new Random(8);
  const outcomes = new Set<string>();
  for (let run = 0; run < 1500; run++) {
    const at = random.below(original.length);
    const body = original.slice(0, at) + random.pick(scraps) + original.slice(at + random.below(6));
    const bytes = Buffer.from(`piecestore receipt 1 ${crc32c(body).toString(16)}\n${body}`);
    if (random.chance(0.2)) bytes[random.below(bytes.length)] = random.below(256);
    await write(path, bytes);
    try {
      const receipt = await new ReceiptFolder(host.fs, volume).read(1);
      for (const input of receipt!.inputs) expect(input).toMatch(/^catalog\/(?!\.)/);
      outcomes.add('read');
    } catch (error) {
      if (!(error instanceof DamageError || error instanceof NewerFormatError)) throw error;
      outcomes.add('refused');
    }
  }
  expect(outcomes.size).toBe(2);
});
