import { expect, it } from 'vitest';
import { statusLines } from '../../../cli/terminal/status.js';
import { featureLevelOf, MAX_FEATURE_LEVEL as TOP } from '../../../common/feature-level.js';
import { ModelCluster } from '../model-cluster.js';
import { FIRST_RELEASE } from '../model-node.js';

const levelsOnVolumes = ({ nodes }: ModelCluster) =>
  new Set(
    nodes.flatMap(({ volume }) => [volume.writer ?? [], volume.verifier ?? []].flat()).map(featureLevelOf),
  );
const rises = ({ events }: ModelCluster) => events.filter(({ reason }) => reason === 'FeatureLevelRaised');
const released = () => ModelCluster.settled({ nodes: 3, image: FIRST_RELEASE });
const setImage = (cluster: ModelCluster, image: string) => cluster.edit((spec) => (spec.image = image));

it.each([true, false])(
  'a new cluster is at the top from its first directive (all heard: %s)',
  async (heard) => {
    const cluster = new ModelCluster({ nodes: 3 });
    cluster.invariant = () => expect(levelsOnVolumes(cluster)).not.toContain(1);
    await cluster.until(() => cluster.nodes.length === 3);
    const node = cluster.nodes[2]!;
    const reports = node.reports.bind(node);
    node.reports = () => reports().filter(({ role }) => heard || role === 'writer' || node.volume.writer);
    await cluster.settle();
    expect([levelsOnVolumes(cluster), rises(cluster)]).toEqual([new Set([TOP]), []]);
  },
);

it('it rises after the last pod of an upgrade is in sync, and is in force when the upgrade is done', async () => {
  const cluster = await released();
  cluster.invariant = () => {
    if (cluster.status.featureLevel === 1) return;
    expect(cluster.nodes.every(({ pod, inSync }) => pod?.image === 'new' && inSync)).toBe(true);
  };
  setImage(cluster, 'new');
  await cluster.settle();
  expect(levelsOnVolumes(cluster)).toEqual(new Set([TOP]));
  expect([rises(cluster).length, cluster.status.waitingFor]).toEqual([1, []]);
});

it('older verifiers hold it, which the status says, and the writers can go back', async () => {
  const cluster = await released();
  cluster.edit((spec) => Object.assign(spec, { image: 'new', verifier: { image: FIRST_RELEASE } }));
  await cluster.settle();
  expect(statusLines(cluster.resource, cluster.time.nowMs()).join('\n')).toMatch(
    /Feature level: +1 of \d\nWaiting: +feature level 2: waiting for the verifier of demo-0, .* set verifier.image/,
  );
  setImage(cluster, FIRST_RELEASE);
  await cluster.settle();
  expect(levelsOnVolumes(cluster)).toEqual(new Set([1]));
});

/** Every pod is new, and the operator has yet to see that. */
async function aboutToRise() {
  const cluster = await released();
  cluster.killOperators();
  setImage(cluster, 'new');
  for (const { pod } of cluster.nodes) pod!.image = 'new';
  return cluster;
}

it('a node that is down holds it until it is back', async () => {
  const cluster = await aboutToRise();
  cluster.nodes[1]!.away = true;
  cluster.startOperator();
  await cluster.pass(120);
  expect(cluster.status.waitingFor).toContain('feature level 2: waiting for demo-1 to be up');
  expect(levelsOnVolumes(cluster)).toEqual(new Set([1]));
  cluster.nodes[1]!.away = false;
  await cluster.settle();
  expect(levelsOnVolumes(cluster)).toEqual(new Set([TOP]));
});

it('a roll-back that has been asked for holds it, though every process could follow', async () => {
  const cluster = await aboutToRise();
  setImage(cluster, FIRST_RELEASE);
  cluster.startOperator();
  await cluster.settle();
  expect([cluster.status.featureLevel, levelsOnVolumes(cluster)]).toEqual([1, new Set([1])]);
});

it('a node that is being added holds it until it reports', async () => {
  const cluster = await aboutToRise();
  cluster.edit((spec) => (spec.nodes = 4));
  cluster.invariant = () => expect(cluster.status.featureLevel === 1 || cluster.nodes[3]?.up).toBe(true);
  cluster.startOperator();
  await cluster.settle();
  expect(levelsOnVolumes(cluster)).toEqual(new Set([TOP]));
});

it.each([
  ['is made anew', (cluster: ModelCluster) => cluster.recreate()],
  ['has lost the field', (cluster: ModelCluster) => delete cluster.status.featureLevel],
])('a resource that %s takes it from the volumes, also while a node is down', async (_, forget) => {
  const cluster = await ModelCluster.settled({ nodes: 3 });
  cluster.nodes[2]!.away = true;
  forget(cluster);
  cluster.invariant = () => expect(cluster.resource.status?.featureLevel).not.toBe(1);
  await cluster.until(() => cluster.resource.status?.featureLevel === TOP);
  expect(rises(cluster)).toEqual([]);
});

it.each([
  ['writer', 'image', { image: FIRST_RELEASE }],
  ['verifier', 'verifier.image', { verifier: { image: FIRST_RELEASE } }],
])('a late roll-back of the %s stops at one pod, with a remedy that works', async (role, field, edit) => {
  const cluster = await ModelCluster.settled({ nodes: 3 });
  cluster.edit((spec) => Object.assign(spec, edit));
  await cluster.pass(200);
  expect(cluster.condition('Stalled').message).toBe(
    `demo-2: its ${role} is too old for feature level ${TOP}: set ${field} to a newer release`,
  );
  expect(cluster.status.readyNodes).toBe(2);
  cluster.edit((spec) => Object.assign(spec, { image: undefined, verifier: undefined }));
  await cluster.settle();
  expect(cluster.status.featureLevel).toBe(TOP);
});

it('an older process on an empty volume is given no directive', async () => {
  const cluster = await ModelCluster.settled({ nodes: 3 });
  cluster.edit((spec) => Object.assign(spec, { nodes: 4, image: FIRST_RELEASE }));
  await cluster.pass(120);
  expect(cluster.condition('Stalled').message).toContain('demo-3: its writer is too old');
  expect(cluster.nodes[3]!.volume).toEqual({});
});
