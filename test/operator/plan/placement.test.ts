import { expect, it } from 'vitest';
import { ModelCluster } from '../model-cluster.js';
import { FIRST_RELEASE } from '../model-node.js';

async function startIn(zones: string, spec = {}) {
  const cluster = new ModelCluster({ nodes: zones.length, ...spec });
  cluster.zones = [...zones];
  await cluster.settle();
  return cluster;
}

const domains = ({ status }: ModelCluster) => status.layout!.current.domains;

it('a new cluster has its domains from the first layout', async () => {
  const cluster = await startIn('abcabc');
  expect(cluster.status.layout).toMatchObject({ number: 0, current: { domains: [0, 1, 2, 0, 1, 2] } });
  expect(cluster.status.nodes.map(({ zone }) => zone).join('')).toBe('abcabc');
  expect(cluster.said('CopiesShareDomain')).toEqual([]);
});

it('copies that must share a domain are warned of once', async () => {
  const cluster = await startIn('aaaaa', { replicationFactor: 5 });
  await cluster.pass(5);
  expect(cluster.said('CopiesShareDomain')).toEqual([
    expect.stringMatching(/^5 copies must share .* only 1 value/),
  ]);
  expect(cluster.status.placement!.warning).toBe(cluster.said('CopiesShareDomain')[0]);
});

it('a cluster of the first release keeps its layout until it asks for placement', async () => {
  const cluster = await ModelCluster.settled({ nodes: 4 });
  cluster.zones = [...'abca'];
  await cluster.pass(10);
  cluster.recreate();
  await cluster.settle();
  expect(cluster.status.layout).toEqual({ number: 0, current: { nodes: 4, replicationFactor: 3 } });
  expect(cluster.status.placement!.warning).toContain('set spec.placement');
  cluster.edit((spec) => (spec.placement = { topologyKey: 'kubernetes.io/hostname' }));
  await cluster.settle(60);
  expect([cluster.status.layout!.number, domains(cluster)]).toEqual([2, [0, 1, 2, 0]]);
  expect(cluster.status.placement!.warning).toBeUndefined();
});

it('no process of the first release is given domains', async () => {
  const cluster = await startIn('abca', { image: FIRST_RELEASE });
  expect(domains(cluster)).toBeUndefined();
  expect(cluster.status.waitingFor).toContain('placement: waiting for feature level 2');
  cluster.edit((spec) => (spec.image = 'new'));
  await cluster.settle();
  expect(domains(cluster)).toEqual([0, 1, 2, 0]);
});

it('no data moves for a pod that is unscheduled, or that moves to a host of its own', async () => {
  const cluster = await startIn('abca');
  for (const zone of [undefined, 'd']) {
    cluster.zones![1] = zone;
    await cluster.pass(5);
    expect([cluster.status.layout!.number, cluster.status.nodes[1]!.zone]).toEqual([0, zone ?? 'b']);
    expect(cluster.condition('Reconciling').status).toBe('False');
  }
});

it('data follows a pod to a shared host only once it has stayed there, also under a resource made anew', async () => {
  const cluster = await startIn('abcd');
  cluster.recreate();
  await cluster.settle();
  cluster.zones![3] = 'b';
  await cluster.pass(280);
  expect(cluster.status.layout!.number).toBe(0);
  await cluster.settle(60);
  expect(domains(cluster)).toEqual([0, 1, 2, 1]);
});

it('scaling waits for the domain of a new node, and moves the data once', async () => {
  const cluster = await startIn('abc');
  cluster.edit((spec) => (spec.nodes = 4));
  cluster.missingPodProblem = 'not yet';
  await cluster.pass(10);
  cluster.missingPodProblem = undefined;
  cluster.zones!.push('c');
  await cluster.settle();
  expect([cluster.status.layout!.number, domains(cluster)]).toEqual([2, [0, 1, 2, 2]]);
});

it('a label that cannot be read stalls, and the layout stays', async () => {
  const cluster = await startIn('abca');
  for (const node of cluster.nodes)
    node.platform = { zone: undefined, zoneProblem: 'its host has no label rack' };
  cluster.edit((spec) => (spec.placement = { topologyKey: 'rack' }));
  await cluster.pass(10);
  expect(cluster.condition('Stalled')).toMatchObject({ reason: 'PlacementUnknown' });
  expect(cluster.status.layout).toMatchObject({ number: 0, current: { domains: [0, 1, 2, 0] } });
});
