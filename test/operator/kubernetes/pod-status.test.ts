import { expect, it } from 'vitest';
import {
  STOPPED_ANNOTATION,
  TEMPLATE_ANNOTATION,
} from '../../../operator/kubernetes/objects/stateful-set.js';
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
  ['ErrImagePull', 'the image a:1 of its writer cannot be pulled: check its name, and spec.imagePullSecrets'],
  [
    'ImagePullBackOff',
    'the image a:1 of its writer cannot be pulled: check its name, and spec.imagePullSecrets',
  ],
  ['CrashLoopBackOff', 'its writer keeps stopping: see kubectl logs -n team demo-0 -c writer --previous'],
])('a container in %s has the problem: %s', (reason, problem) => {
  const containerStatuses = [{ name: 'writer', image: 'a:1', state: { waiting: { reason } } }];
  expect(describePod(podOf({}, { containerStatuses }), undefined, 'old').problem).toBe(problem);
});

it('stopping one node outdates no other, though a restart asked for meanwhile does', () => {
  const set = setOf('r2');
  const template = Object.assign(set.spec.template.metadata.annotations, { [STOPPED_ANNOTATION]: 'demo-10' });
  expect(describePod(podOf(), set, 'old', 0)).toMatchObject({ outdated: false, stopped: false });
  expect(describePod(podOf({ name: 'demo-10', annotations: template }), set, 'old', 0).stopped).toBe(true);
  template['kubectl.kubernetes.io/restartedAt'] = 'now';
  expect(describePod(podOf(), set, 'old', 0).outdated).toBe(true);
});

it('a verifier that keeps being killed for memory is a problem also while it runs, until it has lasted', () => {
  const at = (seconds) => new Date(seconds * 1000).toISOString();
  const lastState = { terminated: { reason: 'OOMKilled', startedAt: at(0), finishedAt: at(2) } };
  const containerStatuses = [
    { name: 'verifier', restartCount: 2, lastState, state: { running: { startedAt: at(20) } } },
  ];
  const after = (seconds) => describePod(podOf({}, { containerStatuses }), undefined, 'old', seconds * 1000);
  expect(after(21)).toMatchObject({
    justStarted: true,
    runningMs: 1000,
    problem: expect.stringMatching(/memory .*spec.verifier.resources$/),
  });
  expect([after(70).justStarted, after(70).problem]).toEqual([false, undefined]);
});

it('a crash is told by the error that ended it', () => {
  const lastState = {
    terminated: { message: '{"msg":"starting"}\npiecestore: tls.crt is not a PEM certificate\n' },
  };
  const containerStatuses = [
    { name: 'writer', lastState, state: { waiting: { reason: 'CrashLoopBackOff' } } },
  ];
  expect(describePod(podOf({}, { containerStatuses }), undefined, 'old', 0).problem).toContain(
    'keeps stopping (tls.crt is not a PEM certificate)',
  );
});
