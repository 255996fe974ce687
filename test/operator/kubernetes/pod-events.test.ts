import { expect, it } from 'vitest';
import { PodEvents } from '../../../operator/kubernetes/pod-events.js';
import { recordedApi } from './fixtures.js';

const warnings = (...messages) => ({
  items: messages.map((message, at) => ({ message, lastTimestamp: new Date(at).toISOString() })),
});
const pending = (spec = {}) => ({
  metadata: { name: 'demo-0', uid: 'p', creationTimestamp: new Date(0) },
  spec,
  status: { phase: 'Pending' },
});
const eventsOf = (objects = {}) => new PodEvents(recordedApi(objects), 'team');

it('an overdue pod is explained by the latest Warning of its claim, or of itself once it has a host', async () => {
  const events = eventsOf({
    'name=data-demo-0': warnings('earlier', 'no class fast'),
    'uid=p': warnings('no Secret tls'),
  });
  expect(await events.problemOf(pending(), 10_000)).toBeUndefined();
  expect(await events.problemOf(pending(), 50_000)).toContain('data-demo-0 gets no volume: no class fast');
  expect(await events.problemOf(pending({ nodeName: 'a' }), 50_000)).toContain(
    'it cannot start: no Secret tls',
  );
});

it('a pod with no Warning is a problem within two minutes, also when Events cannot be read', async () => {
  const events = eventsOf({ 'uid=p': new Error('forbidden') });
  expect(await events.problemOf(pending(), 50_000)).toBeUndefined();
  expect(await events.problemOf(pending(), 110_000)).toContain('kubectl describe pod -n team demo-0');
});

it.each([
  ['no Warning', warnings()],
  ['an earlier Warning', warnings('exceeded quota')],
])('the time that a pod took to stop does not count against its successor, with %s', async (_name, list) => {
  const events = eventsOf({ 'uid=s': list });
  const [set, node] = [
    { metadata: { uid: 's' } },
    { name: 'demo-0', unhealthySince: new Date(5000).toISOString() },
  ];
  expect(await events.missingPodProblem(set, [node], 70_000)).toBeUndefined();
  expect(await events.missingPodProblem(set, [], 71_000)).toBeUndefined();
  expect(await events.missingPodProblem(set, [node], 200_000)).toBeUndefined();
  expect(await events.missingPodProblem(set, [node], 270_000)).toContain('does not make its pod');
});

it('a pod that stays missing is explained by its StatefulSet', async () => {
  const [set, podless] = [{ metadata: { uid: 's' } }, [{ unhealthySince: new Date(0).toISOString() }]];
  // A new operator each time: it must not begin the wait again.
  const problemAt = (nowMs) =>
    eventsOf({ 'uid=s': warnings('exceeded quota') }).missingPodProblem(set, podless, nowMs);
  expect(await problemAt(10_000)).toBeUndefined();
  expect(await problemAt(50_000)).toContain('exceeded quota');
});
