import { expect, it } from 'vitest';
import { TEMPLATE_ANNOTATION } from '../../../operator/kubernetes/objects/stateful-set.js';
import { describePod } from '../../../operator/kubernetes/pod-status.js';

const annotations = (hash) => ({ [TEMPLATE_ANNOTATION]: hash });
const podOf = (metadata = {}, status = {}) => ({
  metadata: {
    name: 'demo-0',
    namespace: 'team',
    annotations: annotations('old'),
    labels: { 'controller-revision-hash': 'r1' },
    ...metadata,
  },
  status: { conditions: [{ type: 'Ready', status: 'True' }], ...status },
});
const setOf = (updateRevision) => ({
  metadata: { generation: 1 },
  spec: { template: { metadata: { annotations: annotations('old') } } },
  status: { observedGeneration: 1, updateRevision },
});

it('a pod is outdated as soon as the resource changes, before the StatefulSet has', () => {
  expect(describePod(podOf(), setOf('r1'), 'old').outdated).toBe(false);
  expect(describePod(podOf(), setOf('r1'), 'new').outdated).toBe(true);
});

it('a pod is outdated after kubectl rollout restart', () => {
  expect(describePod(podOf(), setOf('r2'), 'old').outdated).toBe(true);
});

it('a pod is not outdated while its StatefulSet is being made anew', () => {
  expect(describePod(podOf(), undefined, 'old').outdated).toBe(false);
});

it('a pod that is being deleted is not ready', () => {
  expect(describePod(podOf(), undefined, 'old').ready).toBe(true);
  expect(describePod(podOf({ deletionTimestamp: new Date() }), undefined, 'old').ready).toBe(false);
});

it.each([
  ['ContainerCreating', undefined],
  ['ErrImagePull', 'the image a:1 of its writer cannot be pulled'],
  ['ImagePullBackOff', 'the image a:1 of its writer cannot be pulled'],
  ['CrashLoopBackOff', 'its writer keeps stopping: see kubectl logs -n team demo-0 -c writer --previous'],
])('a container in %s has the problem: %s', (reason, problem) => {
  const containerStatuses = [{ name: 'writer', image: 'a:1', state: { waiting: { reason } } }];
  expect(describePod(podOf({}, { containerStatuses }), undefined, 'old').problem).toBe(problem);
});
