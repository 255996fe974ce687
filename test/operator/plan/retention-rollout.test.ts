import { expect, it } from 'vitest';
import { printPolicy } from '../../../common/policy/policy.js';
import { planRollout } from '../../../common/policy/rollout.js';
import { randomPolicy } from '../../support/policies.js';
import { ModelCluster } from '../model-cluster.js';

const FROM = { policy: 'versions = 3', trashDays: 7 };
const NEITHER = { policy: 'ttl = 1d', trashDays: 7 };

const start = (seed?: number) => ModelCluster.settled({ nodes: 3, gc: FROM }, seed);
const retentions = ({ nodes }: ModelCluster) =>
  nodes.flatMap(({ volume }) => [volume.writer?.retention, volume.verifier?.retention]);
const stepsOf = (steps: { role: string; policy: string; trashDays: number }[]) =>
  steps.map(({ role, policy, trashDays }) => ({ role, policy, trashDays }));

it.each([
  ['retains more', { policy: 'versions = 5', trashDays: 7 }, ['writer', 'verifier']],
  ['keeps trash longer', { policy: 'versions = 3', trashDays: 9 }, ['writer', 'verifier']],
  ['deletes more', { policy: 'versions = 1', trashDays: 7 }, ['verifier', 'writer']],
  ['keeps trash less long', { policy: 'versions = 3', trashDays: 0 }, ['verifier', 'writer']],
  ['is neither', NEITHER, ['writer', 'verifier', 'writer']],
  [
    'retains more versions and less trash',
    { policy: 'versions = 5', trashDays: 1 },
    ['writer', 'verifier', 'writer'],
  ],
])('a retention that %s reaches all nodes step by step, as `policy plan` says', async (_, to, roles) => {
  const cluster = await start();
  cluster.edit((spec) => (spec.gc = to));
  await cluster.settle();
  const { steps } = planRollout(FROM, to);
  expect(steps.map(({ role }) => role)).toEqual(roles);
  expect(stepsOf(cluster.changes)).toEqual(steps.flatMap((step) => [step, step, step]));
  expect(stepsOf(cluster.status.gc.steps)).toEqual(steps);
  const times = cluster.status.gc.steps.map(({ completedAt }) => Date.parse(completedAt!));
  expect(times.every((time, index) => time > (times[index - 1] ?? 0))).toBe(true);
});

it('an equivalent policy reaches every process', async () => {
  const cluster = await start();
  cluster.edit((spec) => (spec.gc.policy = 'any(versions = 3, versions = 2)'));
  await cluster.settle();
  expect(retentions(cluster)).toEqual(Array(6).fill(cluster.resource.spec.gc));
});

it('a step waits for every reachable node to report it, and says for which', async () => {
  const cluster = await start();
  cluster.nodes[1]!.deaf.add('writer');
  cluster.edit((spec) => (spec.gc = NEITHER));
  cluster.request('compaction');
  await cluster.pass(60);
  expect(cluster.changes.map(({ node, role }) => `${node} ${role}`)).toEqual([
    'demo-0 writer',
    'demo-2 writer',
  ]);
  expect(cluster.status.gc.steps[0]!.waitingFor).toEqual(['demo-1']);
  expect(cluster.condition('Reconciling').message).toContain('waiting for the writer of demo-1');
  expect(cluster.jobCounts).toEqual([0, 0, 0]);
});

it('a node that is away blocks no other, and walks the same steps on its return before it gets a job', async () => {
  const cluster = await start();
  const absent = cluster.nodes[2]!;
  absent.away = true;
  cluster.edit((spec) => (spec.gc = NEITHER));
  cluster.request('compaction');
  await cluster.until(() => cluster.status.compaction.lastCompletedAt);
  expect(cluster.jobCounts).toEqual([1, 1, 0]);
  expect(cluster.status.waitingFor.join()).toContain('waiting for demo-2 to come back');

  cluster.changes.length = 0;
  cluster.invariant = () => expect(absent.jobs.length === 0 || cluster.changes.length === 3).toBe(true);
  absent.away = false;
  await cluster.settle();
  expect(stepsOf(cluster.changes)).toEqual(planRollout(FROM, NEITHER).steps);
  expect(cluster.jobCounts).toEqual([1, 1, 1]);
});

it.each([1, 3, 4, 6, 7])(
  'a new operator finishes a roll-out cut short after %i changes, repeating none',
  async (count) => {
    const cluster = await start();
    cluster.invariant = () => cluster.changes.length >= count && cluster.killOperators();
    cluster.edit((spec) => (spec.gc = NEITHER));
    await cluster.pass(30);
    expect(cluster.changes.length).toBeLessThanOrEqual(9);
    cluster.invariant = () => {};
    cluster.startOperator();
    await cluster.settle();
    expect(stepsOf(cluster.changes)).toEqual(
      planRollout(FROM, NEITHER).steps.flatMap((step) => [step, step, step]),
    );
  },
);

it('a change of mind in mid-roll-out is planned from what the processes hold', async () => {
  const cluster = await start();
  cluster.nodes[0]!.deaf.add('verifier');
  cluster.edit((spec) => (spec.gc = NEITHER));
  await cluster.until(() => cluster.changes.length === 5);
  cluster.edit((spec) => (spec.gc = FROM));
  cluster.nodes[0]!.deaf.clear();
  await cluster.settle();
  expect(retentions(cluster)).toEqual(Array(6).fill(FROM));
  expect(cluster.changes.slice(-3).map(({ role }) => role)).toEqual(['writer', 'writer', 'writer']);
});

it.each(Array.from({ length: 25 }, (_, seed) => seed))(
  'invariant 4 holds through lost and late messages, rival operators, absences, wipes and recreation (seed %i)',
  async (seed) => {
    const cluster = await start(seed);
    const { random, nodes } = cluster;
    cluster.faultChance = 0.2;
    const change = () =>
      cluster.edit(
        (spec) =>
          (spec.gc = { policy: printPolicy(randomPolicy(random, 1e6, 1)), trashDays: random.below(3) }),
      );
    const mishaps = [
      ...[change, change, change, change],
      () => (random.pick(nodes).away = random.chance(0.5)),
      () => (random.pick(nodes).deaf = new Set([random.pick(['writer', 'verifier', '', ''])])),
      () => (cluster.busDown = random.chance(0.3)),
      () => random.pick(nodes).restart(),
      () => [random.chance(0.7) && cluster.killOperators(), cluster.startOperator()],
      () => random.chance(0.3) && cluster.recreate(),
      () => random.chance(0.3) && Object.assign(nodes[0]!, { volume: {} }).restart(),
    ];
    for (let turn = 0; turn < 30; turn++) {
      random.pick(mishaps)();
      await cluster.pass(random.pick([0.5, 1, 2, 3, 12]));
    }
    Object.assign(cluster, { faultChance: 0, busDown: false });
    for (const node of nodes) Object.assign(node, { away: false, deaf: new Set() });
    await cluster.pass(21);
    await cluster.settle();
    expect(retentions(cluster)).toEqual(Array(6).fill(cluster.resource.spec.gc));
  },
);

it('an invalid policy stalls with its position, while the one in force goes on being used', async () => {
  const cluster = await start();
  cluster.edit((spec) => (spec.gc = { policy: 'any(versions = 1,\n  tll = 3d)', trashDays: 0 }));
  cluster.request('compaction');
  await cluster.until(() => cluster.status.compaction.lastCompletedAt);
  expect(cluster.condition('Stalled')).toMatchObject({ status: 'True', reason: 'InvalidPolicy' });
  expect(cluster.condition('Stalled').message).toMatch(/spec\.gc\.policy: .*line 2, column 3/);
  expect(cluster.condition('Ready').status).toBe('True');
  expect(retentions(cluster)).toEqual(Array(6).fill(FROM));
  expect(cluster.events.filter(({ reason }) => reason === 'InvalidPolicy')).toHaveLength(1);

  cluster.edit((spec) => (spec.gc = FROM));
  await cluster.settle();
});

it('a new cluster with an invalid policy retains everything', async () => {
  const cluster = new ModelCluster({ gc: { policy: 'versions = 0' } });
  await cluster.until(() => cluster.status?.readyNodes === 1);
  expect(cluster.nodes[0]!.volume.writer!.retention.policy).toBe('all()');
});
