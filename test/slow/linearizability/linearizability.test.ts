// Histories of real processes, checked by Porcupine.

import { describe, expect, onTestFinished, test } from 'vitest';
import { eventually } from '../../support/eventually.js';
import { cutLinks, CUTTABLE, strandWrites } from '../../support/links.js';
import { type LocalCluster, ownCluster } from '../../support/local-cluster.js';
import { releasedCluster } from '../../support/releases.js';
import { type ClientOptions, Clients } from './clients.js';
import { ABSENT, illegalNames, type Operation } from './porcupine.js';
import { Recorder } from './recorder.js';

const THREE_NODES = { spec: { nodes: 3 }, env: CUTTABLE };
const REQUESTS_PER_FAULT = 120;
const STRANDED = 'objects/stranded';

/** Begins a fault around one of three nodes. The result ends it. */
type Fault = (cluster: LocalCluster, node: number) => Promise<() => unknown>;

const othersOf = (node: number) => [(node + 1) % 3, (node + 2) % 3];

const cut =
  (cuts: (node: number) => Parameters<typeof cutLinks>[1]): Fault =>
  async (cluster, node) => {
    await cutLinks(cluster, cuts(node));
    return () => cutLinks(cluster, []);
  };

const FAULTS: Fault[] = [
  (cluster, node) => cluster.holdDown(node, ['writer']),
  // Two nodes cannot talk, and both can with the third.
  cut((node) => [
    { from: node, to: (node + 1) % 3 },
    { from: (node + 1) % 3, to: node },
  ]),
  (cluster, node) => cluster.pause(node, ['writer']),
  cut((node) => othersOf(node).map((to) => ({ from: node, to, aboveBytes: 50_000 }))),
  cut((node) => othersOf(node).map((from) => ({ from, to: node, silent: true }))),
];

function startClients(recorder: Recorder, options: ClientOptions) {
  const clients = new Clients(recorder, options);
  onTestFinished(() => clients.stop());
  return clients;
}

/** A put reaches one node alone. Then that node is read, and then the other two. */
async function readAroundStrandedWrite(cluster: LocalCluster, recorder: Recorder) {
  const callers = cluster.urls(3).map((url, client) => ({ client, url }));
  await recorder.put(callers[0]!, STRANDED, 20);
  await strandWrites(cluster, 0, [1, 2]);
  expect(await recorder.put(callers[0]!, STRANDED, 100_000)).toMatchObject({ outcome: 'unknown' });
  // Node 0 may refuse to answer. It gets a few tries, since it has yet to connect to the others again.
  await eventually(async () => expect(await recorder.get(callers[0]!, STRANDED)).toBeDefined(), 3000).catch(
    () => undefined,
  );
  for (const caller of callers.slice(1)) await recorder.get(caller, STRANDED);
  await cutLinks(cluster, []);
}

test('every name is linearizable under kills, pauses, cut links and a resize', async () => {
  const cluster = await ownCluster(THREE_NODES);
  const recorder = new Recorder();
  await readAroundStrandedWrite(cluster, recorder);

  let nodes = 3;
  const clients = startClients(recorder, { urls: () => cluster.urls(nodes), conditions: true });
  let turn = 0;
  const sufferEachFault = async () => {
    for (const fault of FAULTS) {
      const end = await fault(cluster, turn++ % 3);
      await clients.advance(REQUESTS_PER_FAULT);
      await end();
      await clients.advance(REQUESTS_PER_FAULT);
    }
  };
  await sufferEachFault();
  await cluster.patchSpec({ nodes: (nodes = 4) });
  await cluster.statusWhere(({ layout }) => layout!.number > 0);
  await sufferEachFault();
  await cluster.settled();
  await cluster.killNodes();
  await clients.advance(REQUESTS_PER_FAULT);
  await clients.stop();

  for (const [index, path] of Object.keys(recorder.histories).entries()) {
    const caller = { client: 0, url: await cluster.url(index % nodes) };
    await eventually(async () => expect(await recorder.get(caller, path)).toBeDefined());
  }
  expect(await illegalNames(recorder.histories)).toEqual([]);
  expect(recorder.surprises).toEqual([]);
  // A store that answered little would be linearizable too.
  expect(Object.keys(recorder.answers)).toEqual(
    expect.arrayContaining([
      ...['GET objects 200', 'GET objects 410', 'PUT objects 201', 'DELETE objects 204'],
      ...['GET pieces 200', 'PUT pieces 201', 'PUT pieces 409', 'DELETE pieces 204'],
      ...['PUT objects if-match 201', 'PUT objects if-match 412'],
      ...['PUT objects if-none-match 201', 'PUT objects if-none-match 412'],
      ...['DELETE objects if-match 204', 'DELETE objects if-match 412'],
    ]),
  );
});

test('release 0.1.0 fails that check with no condition sent: a read goes back, and racers both win', async () => {
  const cluster = await releasedCluster(THREE_NODES);
  const recorder = new Recorder();
  await readAroundStrandedWrite(cluster, recorder);
  const clients = startClients(recorder, { urls: () => cluster.urls(3), conditions: false });
  await clients.advance(1000);
  await clients.stop();

  const illegal = await illegalNames(recorder.histories);
  expect(illegal).toContain(STRANDED);
  expect(illegal).toContainEqual(expect.stringMatching(/^pieces\//));
  expect(recorder.surprises).toEqual([]);
});

describe('the checker', () => {
  type Step = Partial<Operation>;
  const write = (value: string, outcome: Step['outcome'], onlyIf?: string): Step => ({
    value,
    outcome,
    onlyIf,
  });
  const read = (value: string): Step => ({ kind: 'read', value, outcome: 'done' });
  const inTurn = (step: Step, index: number) =>
    ({ client: 0, kind: 'write', startedAt: 2 * index, endedAt: 2 * index + 1, ...step }) as Operation;

  test.for<[string, boolean, Step[]]>([
    ['an unknown write that never shows', true, [write('a', 'unknown'), read(ABSENT)]],
    ['an unknown write that shows late', true, [write('a', 'unknown'), read(ABSENT), read('a')]],
    ['a refusal with cause', true, [write('a', 'done', ABSENT), write('b', 'refused', ABSENT), read('a')]],
    ['a read that goes back', false, [write('a', 'unknown'), read('a'), read(ABSENT)]],
    ['a lost write', false, [write('a', 'done'), read(ABSENT)]],
    ['two winners', false, [write('a', 'done', ABSENT), write('b', 'done', ABSENT)]],
    ['a refusal without cause', false, [write('a', 'done'), write('b', 'refused', 'a')]],
    ['a refused write that shows', false, [write('a', 'refused', 'b'), read('a')]],
  ])('judges %s', async ([, legal, steps]) => {
    expect(await illegalNames({ name: steps.map(inTurn) })).toEqual(legal ? [] : ['name']);
  });
});
