import { expect, test } from 'vitest';
import { statusSchema } from '../../common/resource/status.js';
import { OperatorMetrics } from '../../operator/metrics.js';
import { parseScrape } from '../support/prometheus.js';

const OF_DEMO = 'namespace="team",store_cluster="demo"';
const MARGIN = `piecestore_operator_quorum_margin_nodes{${OF_DEMO}}`;

/** Each node is given by the partitions that its writer has yet to copy, or by undefined if it is silent. */
async function scrapeAfterPass(
  unsynced: (number | undefined)[],
  layout: object,
  ready = 'True',
  disks: object[] = [],
) {
  const condition = { reason: '', message: '', observedGeneration: 1, lastTransitionTime: '' };
  const status = statusSchema.parse({
    conditions: [{ ...condition, type: 'Ready', status: ready }],
    layout: { number: 2, ...layout },
    nodes: unsynced.map((count, ordinal) => ({ name: `demo-${ordinal}`, ready: count !== undefined })),
  });
  const reports = unsynced.flatMap((unsyncedPartitions, ordinal) =>
    unsyncedPartitions === undefined
      ? []
      : [
          [
            `demo-${ordinal}`,
            { skewMs: 0, writer: { directive: {}, sync: { unsyncedPartitions }, disk: disks[ordinal] } },
          ] as const,
        ],
  );
  const metrics = new OperatorMetrics();
  metrics.forCluster('team', 'demo').observe({ status } as never, new Map(reports) as never);
  return parseScrape(await metrics.registry.metrics());
}

const shape = (nodes: number, replicationFactor: number) => ({ nodes, replicationFactor });

test.each([
  ['three sound owners', 1, [0, 0, 0], { current: shape(3, 3) }],
  ['one of three silent', 0, [0, undefined, 0], { current: shape(3, 3) }],
  ['one silent and one resyncing', -1, [0, undefined, 12], { current: shape(3, 3) }],
  ['a single node', 0, [0], { current: shape(1, 1) }],
  ['four copies, of which three are a majority', 1, [0, 0, 0, 0], { current: shape(4, 4) }],
  ['five copies', 2, [0, 0, 0, 0, 0], { current: shape(5, 5) }],
  ['data moving to new nodes', 1, [5, 0, 0, 700, undefined], { current: shape(3, 3), next: shape(5, 3) }],
])('the quorum margin with %s is %i', async (_name, margin, unsynced, layout) => {
  expect((await scrapeAfterPass(unsynced, layout))[MARGIN]).toBe(margin);
});

test('sick disks are passed on, and only a read-only one counts against the quorum margin', async () => {
  const disks = [{ state: 'readOnly' }, { state: 'slow' }];
  const samples = await scrapeAfterPass([0, 0, 0], { current: shape(3, 3) }, 'True', disks);
  expect(Object.keys(samples).filter((series) => series.includes('disk_state') && samples[series])).toEqual([
    `piecestore_operator_node_disk_state{${OF_DEMO},node="demo-0",state="read_only"}`,
    `piecestore_operator_node_disk_state{${OF_DEMO},node="demo-1",state="slow"}`,
  ]);
  expect(samples[MARGIN]).toBe(0);
});

test('an operator that cannot hear the nodes does not call them down', async () => {
  const samples = await scrapeAfterPass([undefined], { current: shape(1, 1) }, 'Unknown');
  expect(Object.keys(samples).filter((series) => /node_ready|in_sync|margin/.test(series))).toEqual([]);
  expect(samples[`piecestore_operator_condition{${OF_DEMO},condition="Ready",status="unknown"}`]).toBe(1);
});

test('runs of each kind are counted, with when the next is due and when the last ended', async () => {
  const at = (seconds: number) => new Date(seconds * 1000).toISOString();
  const status = statusSchema.parse({
    upcoming: [
      { kind: 'retention', name: 'gc.policy', at: at(500) },
      { kind: 'restore', name: 'soon', at: at(600) },
      { kind: 'restore', name: 'later', at: at(700) },
    ],
    history: [
      { kind: 'compaction', name: 'busy' },
      { kind: 'restore', name: 'refused', result: 'failed', completedAt: at(200) },
      { kind: 'restore', name: 'long', result: 'failed', completedAt: at(300) },
      { kind: 'compaction', name: 'tidy', result: 'done', completedAt: at(100) },
    ],
  });
  const metrics = new OperatorMetrics();
  metrics.forCluster('team', 'demo').observe({ status } as never, new Map());
  const samples = Object.entries(parseScrape(await metrics.registry.metrics()));
  expect(Object.fromEntries(samples.filter(([series, value]) => series.includes('kind=') && value))).toEqual({
    [`piecestore_operator_runs{${OF_DEMO},kind="retention",state="upcoming"}`]: 1,
    [`piecestore_operator_runs{${OF_DEMO},kind="restore",state="upcoming"}`]: 2,
    [`piecestore_operator_runs{${OF_DEMO},kind="compaction",state="running"}`]: 1,
    [`piecestore_operator_next_run_timestamp_seconds{${OF_DEMO},kind="retention"}`]: 500,
    [`piecestore_operator_next_run_timestamp_seconds{${OF_DEMO},kind="restore"}`]: 600,
    [`piecestore_operator_last_run_timestamp_seconds{${OF_DEMO},kind="restore",result="failed"}`]: 300,
    [`piecestore_operator_last_run_timestamp_seconds{${OF_DEMO},kind="compaction",result="done"}`]: 100,
  });
});

test("a cluster's series go with it, but not with an earlier cluster of the same name", async () => {
  const metrics = new OperatorMetrics();
  const earlier = metrics.forCluster('team', 'demo');
  const later = metrics.forCluster('team', 'demo');
  later.count('ok', 0.5);
  earlier.remove();
  expect(parseScrape(await metrics.registry.metrics())).toMatchObject({
    [`piecestore_operator_reconciles_total{${OF_DEMO},result="ok"}`]: 1,
    [`piecestore_operator_reconciles_total{${OF_DEMO},result="error"}`]: 0,
  });
  later.remove();
  expect(await metrics.registry.metrics()).not.toContain('demo');
});

test('a zone that holds two copies shows how many partitions its loss would take', async () => {
  const lossOf = async (domains?: number[]) => {
    const nodes = [...'abcabc'].map((zone, ordinal) => ({ name: `demo-${ordinal}`, ready: true, zone }));
    const status = statusSchema.parse({ nodes, layout: { number: 0, current: { ...shape(6, 3), domains } } });
    const metrics = new OperatorMetrics();
    metrics.forCluster('team', 'demo').observe({ status } as never, new Map());
    return parseScrape(await metrics.registry.metrics())[
      `piecestore_operator_zone_loss_partitions{${OF_DEMO},zone="a"}`
    ];
  };
  expect(await lossOf()).toBeGreaterThan(100);
  expect(await lossOf([0, 1, 2, 0, 1, 2])).toBe(0);
});

test('a GC job is counted once however short it is, and not again by the next operator', async () => {
  const status = statusSchema.parse({ nodes: [{ name: 'demo-0', ready: true }] });
  const metrics = new OperatorMetrics();
  const cluster = metrics.forCluster('team', 'demo');
  for (const [id, state] of [
    [1, 'done'],
    [2, 'done'],
    [2, 'done'],
    [3, 'running'],
  ]) {
    cluster.observe(
      { status } as never,
      new Map([['demo-0', { skewMs: 0, writer: { job: { id, state } } }]]) as never,
    );
  }
  const samples = parseScrape(await metrics.registry.metrics());
  expect(samples[`piecestore_operator_gc_jobs_total{${OF_DEMO},node="demo-0",result="done"}`]).toBe(1);
});
