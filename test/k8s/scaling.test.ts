// Growing, shrinking and upgrading, under a checked load that goes through the Service and retries nothing.

import { beforeAll, expect, it } from 'vitest';
import { eventually } from '../support/eventually.js';
import { statusWhere } from '../support/test-cluster.js';
import { KubernetesCluster } from './support/kubernetes-cluster.js';
import { installOperator, useNamespace } from './support/namespace.js';
import { ABSENT_IMAGE, DEADLINE_MS, IMAGE, list, NEXT_IMAGE } from './support/tools.js';

const cluster = new KubernetesCluster(useNamespace('scaling'));

beforeAll(async () => {
  await installOperator(cluster.namespace, 2);
  await cluster.apply({ nodes: 3 });
  await cluster.ready();
});

it('an upgrade restarts one pod at a time and fails no request, though the leader is killed in the middle', () =>
  cluster.underLoad(async () => {
    const mostDown = await cluster.mostDownDuring(async () => {
      await cluster.patchSpec({ image: NEXT_IMAGE, verifier: { image: IMAGE } });
      await eventually(
        async () => expect(await cluster.images()).toContainEqual([NEXT_IMAGE, IMAGE]),
        DEADLINE_MS,
      );
      await cluster.killOperator();
      await cluster.settled();
    });
    expect(mostDown).toBe(1);
    expect(await cluster.images()).toEqual(Array(3).fill([NEXT_IMAGE, IMAGE]));
  }));

it('a release that cannot start takes down one pod, is named in the status, and can be taken back', () =>
  cluster.underLoad(async () => {
    const before = await cluster.podIds();
    await cluster.patchSpec({ image: ABSENT_IMAGE });
    const problem = `the image ${ABSENT_IMAGE} of its writer cannot be pulled`;
    await statusWhere(cluster, ({ nodes }) => Boolean(nodes[2].message?.startsWith(problem)), DEADLINE_MS);
    await cluster.patchSpec({ image: NEXT_IMAGE });
    await cluster.settled();
    expect((await cluster.podIds()).slice(0, 2)).toEqual(before.slice(0, 2));
  }));

it('kubectl scale goes from 3 to 5 to 3 to 5 nodes with no failed request, and keeps every volume', () =>
  cluster.underLoad(async (load) => {
    for (const nodes of [5, 3, 5]) {
      await cluster.kubectl('scale', 'store/demo', `--replicas=${nodes}`);
      expect((await cluster.settled()).layout).toMatchObject({ current: { nodes, replicationFactor: 3 } });
      await eventually(async () => expect(await cluster.pods()).toHaveLength(nodes), DEADLINE_MS);
      expect(await list('PersistentVolumeClaim', cluster.namespace)).toHaveLength(5);
      await load.advance(100);
    }
    const scale = JSON.parse(await cluster.kubectl('get', 'store/demo', '--subresource=scale', '-o', 'json'));
    expect(await list('Pod', cluster.namespace, scale.status.selector)).toHaveLength(scale.status.replicas);
  }));

it('a pod is removed only once it is drained', async () => {
  const before = await cluster.podIds();
  await cluster.whileDown(0, async () => {
    await cluster.kubectl('scale', 'store/demo', '--replicas=4');
    await statusWhere(cluster, ({ waitingFor }) => /scaling to 4 nodes.*demo-0/.test(waitingFor.join()));
    expect((await cluster.pods()).filter(({ metadata }) => metadata.deletionTimestamp)).toEqual([]);
    expect(await cluster.podIds()).toEqual(before);
  });
  await cluster.settled();
  await eventually(async () => expect(await cluster.podIds()).toEqual(before.slice(0, 4)), DEADLINE_MS);
});
