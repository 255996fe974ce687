// New clusters of one node that cannot start. They wait side by side until each is Stalled with its cause.

import { beforeAll, it } from 'vitest';
import { conditionOf } from '../../common/resource/resource-client.js';
import { eventually } from '../support/eventually.js';
import { KubernetesCluster } from './support/kubernetes-cluster.js';
import { installOperator, useNamespace } from './support/namespace.js';
import { ABSENT_IMAGE, apply, list } from './support/tools.js';

const namespace = useNamespace('stalls');

beforeAll(async () => {
  const stringData = { 'tls.crt': 'no certificate', 'tls.key': 'no key' };
  await apply({ apiVersion: 'v1', kind: 'Secret', metadata: { namespace, name: 'garbled' }, stringData });
  await installOperator(namespace);
});

it.concurrent.for([
  ['image', { image: ABSENT_IMAGE }, `the image ${ABSENT_IMAGE} of its `],
  ['storage', { storage: { storageClassName: 'absent-class' } }, /absent-class.* not found/],
  ['priority', { priorityClassName: 'absent-priority' }, 'no PriorityClass with name absent-priority'],
  ['certificate', { tls: { secretName: 'garbled' } }, /garbled.*certificate|certificate.*garbled/],
  ['memory', { resources: { limits: { memory: '16Mi' } } }, /writer.*memory/],
  ['host', { nodeSelector: { disk: 'absent' } }, "didn't match Pod's node affinity/selector"],
])('a wrong %s is Stalled with its cause, and not Available', async ([name, spec, cause], { expect }) => {
  const cluster = new KubernetesCluster(namespace, name);
  await cluster.apply(spec);
  const { reason } = await cluster.stalledBy(cause);
  const { status } = await cluster.get();
  expect(conditionOf(status, 'Reconciling').status).toBe('False');
  expect(conditionOf(status, 'Available')?.status).not.toBe('True');
  const warnings = async () =>
    (await list('Event', namespace)).filter(
      ({ involvedObject: { kind, name: about } }) => kind === 'StoreCluster' && about === name,
    );
  await eventually(async () =>
    expect(await warnings()).toContainEqual(expect.objectContaining({ type: 'Warning', reason })),
  );
  await cluster.kubectl('delete', 'storecluster', name);
});
