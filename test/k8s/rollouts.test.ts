// Mistakes that must not make a running cluster worse. Its three nodes are kept on one host.

import { beforeAll, expect, it } from 'vitest';
import { conditionOf } from '../../common/resource/resource-client.js';
import { eventually } from '../support/eventually.js';
import { statusWhere } from '../support/test-cluster.js';
import { argoHealthOf } from './support/argo-cd.js';
import { zonesOfHosts } from './support/hosts.js';
import { KubernetesCluster } from './support/kubernetes-cluster.js';
import { installOperator, useNamespace } from './support/namespace.js';
import { ABSENT_IMAGE, apply, get, IMAGE, NEXT_IMAGE } from './support/tools.js';

const namespace = useNamespace('rollouts');
const cluster = new KubernetesCluster(namespace);
const LIGHT = { requestsPerSecond: 8 };

const health = async () => argoHealthOf(await cluster.get());
const untouchedOf = async (before) => (await cluster.podIds()).filter((id) => before.includes(id));

beforeAll(async () => {
  await installOperator(namespace);
  const host = Object.keys(await zonesOfHosts()).at(-1);
  await cluster.apply({ nodes: 3, nodeSelector: { 'kubernetes.io/hostname': host } });
  await cluster.ready();
});

it('copies that share a host get a warning, in the status and as an Event', async () => {
  const { placement } = await statusWhere(cluster, (now) => Boolean(now.placement?.warning));
  expect(placement.warning).toMatch(/3 copies must share.*kubernetes.io\/hostname/);
  const events = () => cluster.kubectl('get', 'events', '--field-selector=reason=CopiesShareDomain');
  await eventually(async () => expect(await events()).toContain('Warning'));
  expect(await health()).toBe('Healthy');
});

it('a verifier with a limit of 16Mi stops the roll-out at the first pod, which the status explains', () =>
  cluster.underLoad(async () => {
    const before = await cluster.podIds();
    await cluster.patchSpec({ verifier: { resources: { limits: { memory: '16Mi' } } } });
    expect(await cluster.stalledBy(/verifier.*memory/)).toMatchObject({ reason: 'PodProblem' });
    expect(conditionOf((await cluster.get()).status, 'Available').status).toBe('True');
    expect(await health()).toBe('Degraded');
    await cluster.patchSpec({ verifier: { resources: { limits: null } } });
    await cluster.settled();
    expect(await untouchedOf(before)).toHaveLength(2);
  }, LIGHT));

it('a wrong verifier.image stops at the first pod, and the mended spec rolls out', () =>
  cluster.underLoad(async () => {
    const before = await cluster.podIds();
    const mostDown = await cluster.mostDownDuring(async () => {
      await cluster.patchSpec({ verifier: { image: ABSENT_IMAGE } });
      await cluster.stalledBy(`the image ${ABSENT_IMAGE} of its verifier cannot be pulled`);
      expect(await untouchedOf(before)).toHaveLength(2);
      await cluster.patchSpec({ verifier: { image: NEXT_IMAGE } });
      expect(await health()).not.toBe('Healthy');
      await cluster.settled();
    });
    expect(mostDown).toBe(1);
    expect(await cluster.images()).toEqual(Array(3).fill([IMAGE, NEXT_IMAGE]));
  }, LIGHT));

it('a deleted token Secret is not made anew: the status says how to go on, and clients are still let in', async () => {
  const { data } = await get('Secret', namespace, 'demo-auth');
  await cluster.kubectl('delete', 'secret', 'demo-auth');
  await cluster.stalledBy(/demo-auth.*kubectl create secret/s);
  await expect(get('Secret', namespace, 'demo-auth')).rejects.toThrow('there is no Secret');
  await cluster.store(['still-served']);
  await apply({ apiVersion: 'v1', kind: 'Secret', metadata: { namespace, name: 'demo-auth' }, data });
  await cluster.settled();
});

it('a paused cluster is only reported on, and takes up its edits when it is resumed', async () => {
  const trashDaysOf = ({ nodes }) => nodes.map(({ verifier }) => verifier.trashDays);
  await cluster.patchSpec({ paused: true, gc: { trashDays: 9 } });
  await statusWhere(cluster, (now) => conditionOf(now, 'Reconciling').reason === 'Paused');
  expect(await health()).toBe('Suspended');
  await cluster.kubectl('delete', 'service', 'demo-s3');
  await cluster.kubectl('delete', 'pod', 'demo-0', '--wait=false');
  await statusWhere(cluster, (now) => now.readyNodes === 2);
  expect(trashDaysOf(await statusWhere(cluster, (now) => now.readyNodes === 3))).toEqual([7, 7, 7]);
  await expect(get('Service', namespace, 'demo-s3')).rejects.toThrow('there is no Service');

  await cluster.patchSpec({ paused: false });
  expect(trashDaysOf(await cluster.settled())).toEqual([9, 9, 9]);
  expect((await get('Service', namespace, 'demo-s3')).spec.ports).toMatchObject([{ port: 9070 }]);
});
