import { describe, expect, it } from 'vitest';
import { ModelCluster } from '../model-cluster.js';

const verifiers = ({ nodes }: ModelCluster) => nodes.map(({ pod }) => pod?.verifierImage);
const useVerifier = (cluster: ModelCluster, image: string) =>
  cluster.edit((spec) => (spec.verifier = { image }));
const serving = ({ nodes }: ModelCluster) => nodes.filter(({ inSync }) => inSync).length;

describe('a roll-out', () => {
  it('stops at the first pod whose verifier reports once and then dies', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3 });
    const runSeconds = new Map();
    cluster.invariant = () => {
      for (const node of cluster.nodes.filter(({ pod }) => pod?.verifierImage === 'bad')) {
        if (!runSeconds.has(node)) runSeconds.set(node, cluster.time.elapsedMs / 1000);
        node.verifierDown = cluster.time.elapsedMs / 1000 - runSeconds.get(node) > 8;
        node.platform = { justStarted: !node.verifierDown };
      }
    };
    useVerifier(cluster, 'bad');
    await cluster.pass(60);
    expect(verifiers(cluster)).toEqual([undefined, undefined, 'bad']);
  });

  it('of a mended spec replaces pods whose verifiers are all down, one at a time', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3, verifier: { image: 'bad' } });
    cluster.invariant = () => {
      for (const node of cluster.nodes) node.verifierDown = node.pod?.verifierImage === 'bad';
      expect(serving(cluster)).toBeGreaterThanOrEqual(2);
    };
    await cluster.pass(15);
    useVerifier(cluster, 'good');
    await cluster.settle(90);
    expect(verifiers(cluster)).toEqual(['good', 'good', 'good']);
  });

  it('of a mended spec replaces a pod that is ready and never reported', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3, image: 'old' });
    cluster.invariant = () => {
      for (const node of cluster.nodes) {
        node.away = node.pod?.image === 'mute';
        node.platform = node.away ? { ready: true } : {};
      }
    };
    cluster.edit((spec) => (spec.image = 'mute'));
    await cluster.until(() => cluster.condition('Stalled').reason === 'NodeSilent', 120);
    cluster.edit((spec) => (spec.image = 'new'));
    await cluster.settle(90);
  });

  it('of a mended spec replaces nodes that keep each other out of sync', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3, image: 'bad' });
    cluster.invariant = () => {
      const isCutOff = cluster.nodes.some(({ pod }) => pod?.image === 'bad');
      for (const node of cluster.nodes) node.takesMs.sync = isCutOff ? Infinity : 2000;
    };
    cluster.invariant();
    for (const node of cluster.nodes) node.restart();
    cluster.edit((spec) => (spec.image = 'good'));
    await cluster.settle(240);
    expect(cluster.nodes.map(({ pod }) => pod?.image)).toEqual(['good', 'good', 'good']);
  });

  it('leaves a writer that is catching up alone while another node is down', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3, image: 'old' });
    const refilling = cluster.nodes[1]!;
    refilling.takesMs.sync = Infinity;
    refilling.restart();
    cluster.nodes[0]!.away = true;
    await cluster.pass(80);
    cluster.edit((spec) => (spec.image = 'new'));
    await cluster.pass(10);
    expect(cluster.nodes.map(({ pod }) => pod?.image)).toEqual(['new', 'old', 'old']);
  });

  it('leaves a serving writer alone while another node is away, though its verifier is down', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3 });
    cluster.nodes[0]!.away = cluster.nodes[1]!.verifierDown = true;
    await cluster.pass(15);
    useVerifier(cluster, 'new');
    await cluster.pass(90);
    expect(verifiers(cluster).slice(1)).toEqual([undefined, undefined]);
  });
});

describe('the disruption budget', () => {
  it('lets no pod go while one refills, and keeps its value while the bus is down', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3 });
    expect(cluster.status.maxUnavailable).toBe(1);
    const wiped = Object.assign(cluster.nodes[1]!, { volume: {} });
    wiped.takesMs.sync = 40_000;
    wiped.restart();
    await cluster.pass(3);
    expect(cluster.status.maxUnavailable).toBe(0);
    cluster.busDown = true;
    await cluster.pass(15);
    expect(cluster.status.maxUnavailable).toBe(0);
    cluster.busDown = false;
    await cluster.until(() => cluster.status.maxUnavailable === 1, 60);
  });

  it('does not count a pod that is down, since Kubernetes does', async () => {
    const cluster = await ModelCluster.settled({ nodes: 5, replicationFactor: 5 });
    cluster.nodes[0]!.away = true;
    await cluster.pass(15);
    expect(cluster.status.maxUnavailable).toBe(2);
  });
});
