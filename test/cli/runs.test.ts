// The commands' runs and the checks of `apply`, on a data folder in which no cluster runs.

import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { apply } from '../../cli/actions/apply.js';
import { cancel, compact, status } from '../../cli/actions/cluster.js';
import { restore } from '../../cli/actions/restore.js';
import { folderRestoreLines } from '../../cli/terminal/restore.js';
import { runsLines, upcomingLines } from '../../cli/terminal/runs.js';
import { waitUntilDone } from '../../cli/terminal/wait.js';
import { InputError } from '../../common/input-error.js';
import { RUN_ANNOTATION, runProgress } from '../../common/resource/resource-client.js';
import { runsOf } from '../../common/resource/runs.js';
import { statusSchema } from '../../common/resource/status.js';
import { storeClusterSchema } from '../../common/resource/store-cluster.js';
import { DataFolder } from '../../operator/local/data-folder.js';
import { temporaryDirectory } from '../support/temporary-directory.js';

const HEAD = { apiVersion: 'piecestore.dev/v1alpha1', kind: 'StoreCluster', metadata: { name: 'demo' } };
const PAST = '2020-01-01T00:00:00.000Z';
const FUTURE = '2999-01-01T00:00:00.000Z';
const TIDY = { name: 'tidy', at: FUTURE, compaction: {} };

async function stoppedCluster(spec: object = {}, status: object = { history: [] }) {
  const root = temporaryDirectory();
  const folder = new DataFolder(join(root, 'data'));
  const flags = { data: folder.path, url: '', hasUrlFlag: false };
  const printed = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr'] as const) {
    const spy = vi.spyOn(process[stream], 'write').mockImplementation((text) => !!(printed[stream] += text));
    onTestFinished(() => spy.mockRestore());
  }
  const submit = (spec: object, more = {}) => {
    writeFileSync(join(root, 'cluster.json'), JSON.stringify({ ...HEAD, spec }));
    return apply({ ...flags, file: join(root, 'cluster.json'), yes: true, ...more });
  };
  const setStatus = (status: object) =>
    folder.edit((kept) => ({ ...kept!, status: statusSchema.parse(status) }));
  await submit(spec);
  await setStatus(status);
  return {
    flags,
    printed,
    submit,
    setStatus,
    read: async () => (await folder.read())!,
    runs: async () => runsOf((await folder.read())!),
    stored: () => readFileSync(folder.resourceFile, 'utf8'),
  };
}

test('status --check fails for a cluster that is down, which the first line says', async () => {
  const { flags, printed } = await stoppedCluster();
  printed.stdout = '';
  await expect(status({ ...flags, check: true })).rejects.toThrow('not running');
  expect(printed.stdout).toMatch(/^demo: Not ready/);
});

test('in a pipe, --wait prints no line twice', async () => {
  const { printed, read } = await stoppedCluster();
  const messages = ['one', 'two', 'one', 'two'];
  await waitUntilDone({ get: read } as never, () =>
    messages.length > 0 ? { state: 'waiting', message: messages.shift()! } : { state: 'done', message: '' },
  );
  expect(printed.stderr.match(/^(one|two)$/gm)).toEqual(['one', 'two']);
});

describe('compact, restore and cancel', () => {
  test('a run for later is replaced neither by the next command nor by a manifest, and cancel removes it', async () => {
    const { flags, printed, runs, submit } = await stoppedCluster();
    await restore({ ...flags, prefix: 'photos', to: Date.parse(PAST), at: Date.parse(FUTURE) });
    await compact(flags);
    await submit({ runs: [TIDY] });
    expect(printed.stdout).toContain(`restore requested in photos/ back to ${PAST}\nIt runs at ${FUTURE}`);
    expect(await runs()).toMatchObject([
      { name: 'tidy' },
      { run: { compaction: {} } },
      { run: { at: FUTURE, restore: { prefix: 'photos/', to: PAST } } },
    ]);

    await cancel(/piecestore cancel (\S+)/.exec(printed.stdout)![1], flags);
    expect(await runs()).toMatchObject([{ name: 'tidy' }, { run: { compaction: {} } }]);
    await expect(cancel('tidy', flags)).rejects.toThrow('take it out of spec.runs');
    await expect(cancel('tidi', flags)).rejects.toThrow('there is no run named tidi');
  });

  test('only the latest finished runs keep their annotations, and the unfinished have a limit', async () => {
    const { flags, runs, setStatus } = await stoppedCluster();
    for (let count = 0; count < 32; count++) await compact(flags);
    await expect(compact(flags)).rejects.toThrow('32 runs are waiting already');

    const names = (await runs()).map(({ name }) => name);
    const finished = names.slice(0, 8).toReversed();
    await setStatus({ history: finished.map((name) => ({ kind: 'compaction', name, result: 'done' })) });
    await compact(flags);
    expect((await runs()).map(({ name }) => name).slice(0, -1)).toEqual(names.slice(3));
    await expect(cancel(names[7], flags)).rejects.toThrow('is over already');
  });

  test('an operator that keeps no history is asked as before, and for nothing that it would misread', async () => {
    const { flags, read, runs, stored } = await stoppedCluster({}, {});
    const before = stored();
    await expect(restore({ ...flags, prefix: 'photos' })).rejects.toThrow('not running');
    await expect(compact({ ...flags, at: Date.parse(FUTURE) })).rejects.toThrow('not running');
    expect(stored()).toBe(before);

    await compact(flags);
    await restore({ ...flags, since: Date.parse(PAST) });
    const requestedAt = expect.any(String);
    expect((await read()).spec).toMatchObject({
      compaction: { requestedAt },
      restore: { requestedAt, since: PAST },
    });
    expect(await runs()).toEqual([]);
  });

  test('before keptSince, --exact is refused and --to is warned', async () => {
    const status = { history: [], restore: { keptSince: '2021-01-01T00:00:00.000Z' } };
    const { flags, printed, runs } = await stoppedCluster({}, status);
    const request = { ...flags, prefix: 'photos', to: Date.parse(PAST) };
    await expect(restore({ ...request, exact: true })).rejects.toThrow(/--exact cannot go back .*2021/);
    expect(await runs()).toEqual([]);
    await restore(request);
    expect(printed.stderr).toContain('may be incomplete');
  });
});

describe('apply', () => {
  const rule = { prefix: 'logs/', policy: 'versions = 1' };

  test.each([
    [{ gc: { rules: [rule, rule] } }, 'two rules for "logs/"'],
    [{ gc: { rules: [{ ...rule, policy: 'versions' }] } }, 'the rule for "logs/"'],
    [{ gc: { effectiveAt: '2030-02-30T00:00:00Z' } }, 'spec.gc.effectiveAt: '],
    [{ compaction: { window: 'night' } }, 'spec.compaction.window: '],
    [{ compaction: { window: '0s' } }, 'spec.compaction.window: it must be more than zero'],
    [{ runs: [{ ...TIDY, name: 'both', restore: {} }] }, 'either compaction or restore'],
    [{ runs: [{ name: 'back', restore: { since: PAST, to: PAST } }] }, 'since or to, not both'],
    [{ runs: [{ name: 'back', restore: { prefix: 'a/', exact: true } }] }, 'exact needs'],
    [{ runs: [{ name: 'back', at: PAST, restore: { to: FUTURE } }] }, 'which is later'],
    [{ runs: [TIDY, TIDY] }, 'spec.runs[1]: two runs are named tidy'],
    [{ runs: [{ ...TIDY, at: PAST }] }, 'tidy cannot be edited'],
    [{ runs: [{ name: 'idle' }] }, 'either compaction or restore'],
    [{ runs: [{ name: 'back', restore: { to: PAST, exact: true } }] }, 'exact needs'],
    [{ runs: [{ name: 'back', restore: { to: FUTURE } }] }, 'in the future'],
  ])('%j is refused, and nothing is stored', async (spec, cause) => {
    const { submit, stored } = await stoppedCluster({ runs: [TIDY] });
    const before = stored();
    for (const dryRun of [false, true]) {
      await expect(submit(spec, { dryRun })).rejects.toThrow(InputError);
      await expect(submit(spec, { dryRun })).rejects.toThrow(cause);
    }
    expect(stored()).toBe(before);
  });

  test('without a node to ask, it warns of a retention that keeps less and of no other', async () => {
    const gc = { policy: 'versions = 2', trashDays: 7 };
    const { submit, printed, read } = await stoppedCluster({ gc }, { gc });
    await submit({ gc: { ...gc, trashDays: 8 } });
    expect(printed.stderr).toMatch(/^Using the cluster demo in .*\n$/);
    printed.stderr = '';
    await submit({ gc: { ...gc, trashDays: 6 } });
    expect(printed.stderr).toMatch(/^Using .*\nWarning: .* keeps less.* not running/);
    expect((await read()).spec.gc.trashDays).toBe(6);
  });
});

describe('--wait', () => {
  const FOLDER = { name: 'it', restore: { prefix: 'a/' } };
  const ROUND = { name: 'it', compaction: {} };
  const entry = (more = {}) => ({ history: [{ kind: 'restore', name: 'it', ...more }] });
  const owing = { name: 'demo-0', ready: true, owes: { round: 1, kind: 'requested' } };
  const progress = (run, status: object, annotations: object = { [`${RUN_ANNOTATION}it`]: '{}' }) =>
    runProgress(storeClusterSchema.parse({ ...HEAD, metadata: { name: 'demo', annotations }, status }), run);

  test.each([
    [ROUND, { history: [] }, 'waiting', 'to see the change'],
    [ROUND, { upcoming: [{ kind: 'compaction', name: 'it', at: FUTURE }] }, 'waiting', `due at ${FUTURE}`],
    [ROUND, { ...entry(), waitingFor: ['the figures'] }, 'waiting', 'the figures'],
    [ROUND, { ...entry({ result: 'done' }), nodes: [owing], waitingFor: ['demo-0'] }, 'waiting', 'demo-0'],
    [ROUND, entry({ result: 'done' }), 'done', 'verified on every node'],
    [FOLDER, entry({ examined: 9, reverted: 2 }), 'waiting', '9 examined, 2 brought back'],
    [FOLDER, entry({ result: 'done', lost: 1 }), 'done', 'restored a/, except for what is lost'],
    [FOLDER, entry({ result: 'failed', message: 'too far back' }), 'failed', 'too far back'],
    [FOLDER, entry({ result: 'cancelled' }), 'failed', 'was cancelled'],
  ])('%j with the status %j is %s', (run, status, state, message) => {
    expect(progress(run, status)).toMatchObject({ state, message: expect.stringContaining(message) });
  });

  test('it ends when the run is withdrawn, unless that is over', () => {
    expect(progress(FOLDER, { history: [] }, {}).state).toBe('failed');
    expect(progress(FOLDER, entry({ result: 'done' }), {}).state).toBe('done');
  });
});

test('runs gives what each did, and status hides no warning behind many upcoming runs', () => {
  const nowMs = Date.parse(PAST) + 90_000;
  const done = { startedAt: PAST, completedAt: '2020-01-01T00:01:00Z', result: 'done' };
  const status = statusSchema.parse({
    upcoming: [
      ...Array.from({ length: 7 }, (_, index) => ({ kind: 'compaction', name: `run-${index}`, at: FUTURE })),
      { kind: 'retention', name: 'stricter', at: FUTURE, warning: '3 current versions' },
    ],
    history: [
      { kind: 'restore', name: 'rewind', startedAt: PAST, reverted: 2, revertedBytes: 2048, lost: 1 },
      { kind: 'compaction', name: 'tidy', ...done, trashedVersions: 1, trashedBytes: 5, freedBytes: 0 },
    ],
  });
  const text = runsLines(status.upcoming!, status.history!, nowMs).join('\n');
  expect(text).toMatch(/^rewind +restore +running .* 1m30s +brought back 2 names \(2\.0 KiB\), lost 1$/m);
  expect(text).toMatch(/^tidy +compaction +done .* 1m +trashed 1 version \(5 B\), freed 0 B$/m);
  expect(upcomingLines(status, nowMs).slice(5).join('\n')).toMatch(
    /Warning: 3 current versions\nand 2 more$/,
  );
});

test('a restore that found no names says so, as the prefix may be mistyped', () => {
  const linesOf = (examined: number) =>
    folderRestoreLines({ kind: 'restore', name: 'undo', examined }).join();
  expect(linesOf(0)).toContain('check the prefix');
  expect(linesOf(1)).not.toContain('check the prefix');
});
