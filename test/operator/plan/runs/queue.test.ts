import { describe, expect, it } from 'vitest';
import { DAY_MS } from '../../../../common/async/clock.js';
import { runProgress } from '../../../../common/resource/resource-client.js';
import { writerDirectiveSchema } from '../../../../common/bus/messages.js';
import { ModelCluster } from '../../model-cluster.js';

const start = (spec = {}) => ModelCluster.settled({ nodes: 3, ...spec });
const TIDY = { compaction: {} };

describe('runs that are due together', () => {
  it.each<[string, (cluster: ModelCluster) => unknown]>([
    ['as they are', () => {}],
    [
      'with the operator killed again and again',
      async (cluster) => {
        for (let turn = 0; turn < 30; turn++) {
          await cluster.pass(2.3);
          cluster.killOperators();
          cluster.startOperator();
        }
      },
    ],
    [
      'after their time was missed',
      (cluster) => {
        cluster.killOperators();
        cluster.time.epochMs += 3_600_000;
        cluster.startOperator();
      },
    ],
    [
      "after the operator's clock was ahead of the nodes' for a while",
      async (cluster) => {
        cluster.time.epochMs += 3_600_000;
        for (const node of cluster.nodes) node.skewMs = -3_600_000;
        await cluster.pass(20);
        expect(cluster.status.history).toEqual([]);
        for (const node of cluster.nodes) node.skewMs = 0;
      },
    ],
    ['under a resource made anew before their time', (cluster) => cluster.recreate()],
  ])('are shown, and run once and in order, %s', async (_, mishap) => {
    const cluster = await start();
    const at = cluster.in(30);
    cluster.edit((spec) => {
      spec.gc = { policy: 'versions = 9', trashDays: 7, effectiveAt: at };
      spec.runs = [
        { name: 'tidy', at, compaction: {} },
        { name: 'undo', at, restore: {} },
        { name: 'rewind', at, restore: { prefix: 'a/', to: cluster.in(0), exact: true } },
      ];
    });
    await cluster.settle();
    const order = ['gc.policy', 'undo', 'rewind', 'tidy'];
    expect(cluster.status.upcoming!.map(({ name }) => name)).toEqual([...order, 'compaction.schedule']);
    await mishap(cluster);
    expect(await cluster.ended('tidy')).toMatchObject({ trashedVersions: 15, freedBytes: 6000 });
    cluster.edit(() => {});
    await cluster.pass(20);

    const history = cluster.status.history!.toReversed();
    expect(history.map(({ name, result }) => [name, result])).toEqual(order.map((name) => [name, 'done']));
    const times = [at, ...history.flatMap(({ startedAt, completedAt }) => [startedAt, completedAt])];
    expect(times).toEqual(times.toSorted());
    expect([cluster.past('undo')!.reverted, cluster.past('rewind')!.revertedBytes]).toEqual([30, 1000]);
    expect([cluster.jobCounts, cluster.nodes[0]!.restores]).toEqual([[1, 1, 1], [1]]);
    expect(cluster.nodes.flatMap(({ folderRestores }) => folderRestores)).toHaveLength(1);
    expect(cluster.status.upcoming).toHaveLength(1);
  });

  it('are not held up by a node that is away, and say in the end what it misses', async () => {
    const cluster = await start();
    cluster.nodes[0]!.away = true;
    await cluster.pass(15);
    cluster.edit((spec) => {
      spec.gc.trashDays = 9;
      spec.runs = [
        { name: 'undo', restore: {} },
        { name: 'folder', restore: { prefix: 'a/' } },
        { name: 'tidy', ...TIDY },
      ];
    });
    await cluster.pass(40);
    expect(cluster.past('gc.policy')).toMatchObject({
      result: 'done',
      message: expect.stringContaining('demo-0'),
    });
    expect([cluster.past('folder')!.result, cluster.jobCounts]).toEqual(['done', [0, 1, 1]]);
    for (const name of ['undo', 'tidy']) {
      expect(await cluster.ended(name)).toMatchObject({
        result: 'failed',
        message: expect.stringContaining('it is away'),
      });
    }
    cluster.nodes[0]!.away = false;
    await cluster.settle();
    expect([cluster.nodes[0]!.restores, cluster.jobCounts]).toEqual([[1], [1, 1, 1]]);
  });
});

it('--wait outlasts a sick node while its run is queued, but not a wrong clock on every node', async () => {
  const cluster = await start();
  const run = { name: 'undo', at: cluster.in(3600), restore: { prefix: 'a/' } };
  cluster.annotate(run.name, run);
  cluster.nodes[0]!.says.disk = { state: 'readOnly', detail: 'EROFS' };
  await cluster.pass(5);
  expect([cluster.condition('Stalled').status, runProgress(cluster.resource, run).state]).toEqual([
    'True',
    'waiting',
  ]);
  for (const node of cluster.nodes) Object.assign(node, { says: {}, skewMs: DAY_MS });
  await cluster.pass(5);
  expect(runProgress(cluster.resource, run).state).toBe('stalled');
});

it.each(['no status', 'a status from a backup'])(
  'a resource made anew with %s runs nothing again',
  async (kind) => {
    const cluster = await start();
    cluster.annotate('undo', { at: cluster.in(10), restore: { prefix: 'a/' } });
    await cluster.pass(3);
    const backup = cluster.status;
    await cluster.ended('undo');
    cluster.recreate();
    if (kind !== 'no status') cluster.resource = { ...cluster.resource, status: backup };
    await cluster.pass(30);
    expect(cluster.status.history).toMatchObject([{ message: expect.stringContaining('counts as handled') }]);
    expect(cluster.nodes.flatMap(({ folderRestores }) => folderRestores)).toHaveLength(1);
  },
);

it("a jump of the operator's clock neither brings a compaction forward nor fails it", async () => {
  const cluster = await start({ compaction: { suspend: true } });
  cluster.annotate('tidy', { at: cluster.in(600), ...TIDY });
  cluster.time.epochMs += 3_600_000;
  for (const node of cluster.nodes) node.skewMs = -3_600_000;
  await cluster.pass(20);
  expect(cluster.upcoming('tidy')?.message).toContain('clock');
  for (const node of cluster.nodes) node.skewMs = 0;
  expect((await cluster.ended('tidy')).result).toBe('done');
});

it('a run that is taken out before its time is cancelled, and leaves its name free', async () => {
  const cluster = await start();
  cluster.annotate('tidy', { at: cluster.in(10), ...TIDY });
  await cluster.pass(3);
  cluster.annotate('tidy');
  await cluster.pass(20);
  expect([cluster.past('tidy')!.result, cluster.jobCounts]).toEqual(['cancelled', [0, 0, 0]]);
  cluster.annotate('tidy', TIDY);
  await cluster.pass(20);
  expect(cluster.status.history).toMatchObject([{ name: 'tidy', result: 'done' }]);
});

it('a requestedAt is shown, and so is one that was replaced', async () => {
  const cluster = await start();
  const at = cluster.request('restore', 60_000);
  await cluster.pass(3);
  expect(cluster.upcoming('restore.requestedAt')).toMatchObject({ kind: 'restore', at });
  cluster.request('restore');
  await cluster.settle();
  expect(cluster.status.history).toMatchObject([{ result: 'done', reverted: 30 }, { result: 'cancelled' }]);
});

it('restores with a name do not make a requestedAt from a slow clock count as handled', async () => {
  const cluster = await start();
  cluster.request('restore');
  cluster.annotate('undo', { restore: {} });
  await cluster.ended('undo');
  cluster.request('restore', -60_000);
  await cluster.settle();
  expect(cluster.nodes[0]!.restores).toEqual([1, 2, 3]);
});

it('an edited run is refused until it is put back', async () => {
  const cluster = await start();
  const run = { at: cluster.in(10), restore: { prefix: 'a/' } };
  cluster.annotate('undo', run);
  await cluster.pass(3);
  cluster.annotate('undo', { ...run, restore: {} });
  await cluster.pass(20);
  expect(cluster.condition('Stalled')).toMatchObject({
    reason: 'InvalidRun',
    message: expect.stringContaining('undo was edited'),
  });
  expect(cluster.status.history).toEqual([]);
  cluster.annotate('undo', run);
  expect(await cluster.ended('undo')).toMatchObject({ result: 'done', examined: 100 });
});

it.each([
  ['{', 'does not hold an entry'],
  [{ restore: {}, ...TIDY }, 'either compaction or restore'],
  [{ restore: { exact: true } }, 'exact needs'],
  [{ at: '2030-02-30T00:00:00Z', ...TIDY }, 'not an RFC 3339 time'],
  [{ restore: { to: '2031-01-01T00:00:00Z' } }, 'in the future'],
])('the run %j fails with "%s", and changes nothing', async (run, cause) => {
  const cluster = await start();
  await cluster.pass(5);
  const { lastNumber } = cluster.status;
  cluster.annotate('bad', run);
  await cluster.pass(10);
  expect(cluster.status).toMatchObject({ lastNumber, history: [{ name: 'bad', result: 'failed' }] });
  expect(cluster.said('RunFailed')).toEqual([expect.stringContaining(cause)]);
});

it('the history is bounded, and keeps each run that still exists', async () => {
  const cluster = await start({
    nodes: 1,
    compaction: { schedule: '*/10 * * * * *' },
    runs: [{ name: 'first', ...TIDY }],
  });
  for (let count = 0; count < 40; count++) {
    cluster.annotate(`bad-${count}`, '{');
    await cluster.pass(4);
    cluster.annotate(`bad-${count}`);
  }
  await cluster.pass(2);
  expect(cluster.status.history).toHaveLength(41);
  expect(cluster.past('first')!.result).toBe('done');
});

describe('compactions', () => {
  it('run one after another, and stop when they are taken out', async () => {
    const cluster = await start();
    cluster.annotate('a', TIDY);
    cluster.annotate('b', TIDY);
    await cluster.until(() => cluster.nodes[0]!.inJob);
    expect(cluster.upcoming('b')!.message).toContain('waiting for the compaction before it');
    cluster.annotate('a');
    await cluster.ended('b');
    expect(cluster.past('a')).toMatchObject({ result: 'cancelled', trashedVersions: 5 });
    expect(cluster.jobCounts).toEqual([2, 1, 1]);
  });

  it('that were set before a rejection do not end it, and a new one does', async () => {
    const cluster = await start();
    cluster.nodes[0]!.outcome = 'rejected';
    cluster.annotate('a', TIDY);
    cluster.annotate('b', TIDY);
    await cluster.ended('b');
    expect(cluster.said('RunFailed')).toEqual([
      expect.stringContaining('rejected'),
      expect.stringContaining('GC is stopped'),
    ]);
    cluster.nodes[0]!.outcome = 'done';
    cluster.annotate('c', TIDY);
    expect((await cluster.ended('c')).result).toBe('done');
  });

  it('stop when their window closes and go on at the next slot, unless they were requested', async () => {
    const cluster = await start({ compaction: { schedule: '*/2 * * * *', window: '30s' } });
    cluster.nodes[1]!.takesMs.job = 40_000;
    await cluster.until(() => cluster.nodes[1]!.inJob);
    await cluster.pass(60);
    expect([cluster.nodes[1]!.inJob, cluster.jobCounts]).toEqual([false, [1, 1, 0]]);
    expect(cluster.status.waitingFor).toEqual([expect.stringContaining('goes on at the next slot')]);
    cluster.nodes[1]!.takesMs.job = 3000;
    await cluster.pass(90);
    expect(cluster.nodes[1]!.jobs.map(({ round }) => round)).toEqual([1, 1]);
    expect(cluster.status.history).toMatchObject([{ result: 'done' }, { result: 'done' }]);
    cluster.annotate('tidy', TIDY);
    expect((await cluster.ended('tidy', 20)).result).toBe('done');
  });

  it('do not make up for a missed slot outside its window', async () => {
    const cluster = await start({ compaction: { window: '4h' } });
    cluster.time.epochMs += DAY_MS;
    await cluster.pass(20);
    expect(cluster.jobCounts).toEqual([0, 0, 0]);
  });

  it.each(['soon', '0s'])('stall on the window %s', async (window) => {
    const cluster = await start();
    cluster.edit((spec) => (spec.compaction.window = window));
    await cluster.pass(2);
    expect(cluster.condition('Stalled').message).toContain('spec.compaction.window');
  });
});

it.each(['0000-01-01T00:00:00+05:00', '1969-12-31T00:00:00Z', '9999-12-31T23:59:59-05:00'])(
  'gives the nodes directives that they can read, and shows what is upcoming, for the time %s',
  async (time) => {
    const cluster = await start();
    const faults: unknown[] = [];
    for (const node of cluster.nodes) {
      const apply = node.applyDirective.bind(node);
      node.applyDirective = (directive) => {
        if (directive.role === 'writer')
          faults.push(...(writerDirectiveSchema.safeParse(directive).error?.issues ?? []));
        apply(directive);
      };
    }
    cluster.edit((spec) => {
      spec.gc = { policy: 'versions = 9', trashDays: 7, effectiveAt: time };
      spec.restore = { requestedAt: cluster.in(0), since: time };
      spec.runs = [
        { name: 'timed', at: time, compaction: {} },
        { name: 'to', restore: { prefix: 'a/', to: time } },
        { name: 'since', restore: { since: time } },
      ];
    });
    expect((await cluster.ended('since')).result).toBe('done');
    expect(faults.slice(0, 1)).toEqual([]);
    for (const { at } of cluster.status.upcoming!) expect(at).toMatch(/^\d{4}-/);
  },
);
