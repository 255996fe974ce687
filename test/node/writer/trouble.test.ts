// What a writer's process tells the operator when its volume lets it down.

import { expect, onTestFinished, test, vi } from 'vitest';
import { systemClock } from '../../../common/async/clock.js';
import { silentLog } from '../../../common/logger.js';
import { openWithRetries } from '../../../node/processes/open-volume.js';
import { WriterBackend } from '../../../node/processes/writer-backend.js';
import { Writer } from '../../../node/writer/writer.js';
import { eventually } from '../../support/eventually.js';
import { VOLUME } from '../../support/gc-harness.js';
import { diskError } from '../../support/simulated-file-system.js';
import { SoleNode } from '../../support/sole-node.js';

/** Starts the node's writer again, as its process does. */
function restart(node: SoleNode) {
  const backend = new WriterBackend(silentLog);
  const stop = new AbortController();
  const network = { call: () => Promise.reject(new Error('there is no other node')) };
  const opening = openWithRetries(
    { log: silentLog, signal: stop.signal, stopped: new Promise(() => {}) },
    () => Writer.open({ host: node.host(), volume: VOLUME, node: 'demo-0', network, health: backend.health }),
    (problem) => (backend.problem = problem),
  ).then((writer) => Object.assign(backend, { writer, problem: undefined }));
  onTestFinished(async () => {
    stop.abort();
    await (await opening).close();
  });
  const says = (state: object) =>
    eventually(async () => expect(await backend.describe()).toMatchObject(state));
  return { backend, opening, says };
}

async function stoppedNode() {
  const node = await SoleNode.start();
  await node.put('a');
  await node.stop();
  return node;
}

function refuseChanges({ disk }: SoleNode, code: string) {
  disk.before = (operation, path) => {
    if (operation !== 'open' && operation !== 'read') throw diskError(code, path);
  };
  return () => void (disk.before = () => {});
}

test.each([
  ['EROFS', 'readOnly', /volume is read-only.*mount/],
  ['ENOSPC', 'full', /volume is full.*storage\.size/],
])('a writer that meets %s at its start says so, and opens once that is over', async (code, state, words) => {
  const node = await stoppedNode();
  const heal = refuseChanges(node, code);
  const { backend, opening, says } = restart(node);
  await says({ problem: expect.stringMatching(words), disk: { state } });
  heal();
  await opening;
  expect([backend.writer!.ready(), (await backend.describe())!.problem]).toEqual([true, undefined]);
});

test.each(['identity', 'directive', 'partitions'])(
  'a damaged %s file is named, with the way out',
  async (name) => {
    const node = await stoppedNode();
    node.files().get(name)![40]! ^= 1;
    await restart(node).says({ problem: expect.stringMatching(`/${name} is damaged.*fsck --repair`) });
  },
);

test('a writer whose disk hangs at its start says so', async () => {
  const node = await stoppedNode();
  const hung: (() => void)[] = [];
  node.disk.before = () => new Promise<void>((resolve) => hung.push(resolve));
  const { backend, opening } = restart(node);
  await eventually(() => expect(hung).toHaveLength(1));
  const later = vi.spyOn(systemClock, 'monotonicMs').mockReturnValue(performance.now() + 60_000);
  const state = await backend.describe();
  later.mockRestore();
  node.disk.before = () => {};
  hung[0]!();
  await opening;
  expect(state).toMatchObject({ problem: expect.stringContaining('not answered'), disk: { state: 'slow' } });
});

test('a writer that cannot save a directive says so, and obeys it once it can', async () => {
  const node = await stoppedNode();
  const { backend, opening, says } = restart(node);
  await opening;
  const { directive } = (await backend.describe())!;
  const heal = refuseChanges(node, 'EROFS');
  backend.receive({ ...directive!, peers: {}, number: 99 });
  await says({
    problem: expect.stringContaining('cannot obey its directive'),
    disk: { state: 'readOnly' },
    directive,
  });
  heal();
  await says({ problem: undefined, directive: { number: 99 } });
});
