// The faults that a real API server will not produce on demand, from a server that has nothing else.

import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { silentLog } from '../../../../common/logger.js';
import { connect } from '../../../../operator/kubernetes/api/client.js';
import { watchCollection } from '../../../../operator/kubernetes/api/watch.js';
import { eventually } from '../../../support/eventually.js';
import { temporaryDirectory } from '../../../support/temporary-directory.js';

const objectOf = (name) => ({ metadata: { name, uid: name } });

async function watching(onWatch, timing) {
  const state = { items: [objectOf('a')], lists: 0, seen: [] };
  const server = createServer((request, response) => {
    if (request.url.includes('watch=true')) return onWatch(response);
    state.lists++;
    response.end(JSON.stringify({ metadata: { resourceVersion: '1' }, items: state.items }));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');

  const folder = temporaryDirectory();
  const cluster = { server: `http://127.0.0.1:${server.address().port}`, 'insecure-skip-tls-verify': true };
  const config = {
    'current-context': 'test',
    clusters: [{ name: 'test', cluster }],
    contexts: [{ name: 'test', context: { cluster: 'test' } }],
  };
  writeFileSync(join(folder, 'config'), JSON.stringify(config));
  vi.stubEnv('KUBECONFIG', join(folder, 'config'));

  const stop = new AbortController();
  const onChange = (objects) => (state.seen = objects.map(({ metadata }) => metadata.name));
  const done = watchCollection(
    { api: connect(), path: '/things', log: silentLog, onChange, ...timing },
    stop.signal,
  );
  onTestFinished(async () => {
    stop.abort();
    await done;
    server.close().closeAllConnections();
  });
  return state;
}

it('follows additions and deletions', async () => {
  const line = (type, name) => `${JSON.stringify({ type, object: objectOf(name) })}\n`;
  const state = await watching((response) => response.write(line('ADDED', 'b') + line('DELETED', 'a')), {});
  await eventually(() => expect(state.seen).toEqual(['b']));
});

const NEVER = 3_600_000;

it.each([
  ['never answers', () => undefined, 200],
  ['goes silent', (response) => response.flushHeaders(), 200],
  ['fails', (response) => response.writeHead(500).end(), NEVER],
  ['is reset', (response) => response.write('{"type":', () => response.destroy()), NEVER],
  ['has expired', (response) => response.write('{"type":"ERROR","object":{"code":410}}\n'), NEVER],
])('sees a change though the watch %s', async (_fault, onWatch, resyncMs) => {
  const state = await watching(onWatch, { resyncMs, backOffMs: 5 });
  await eventually(() => expect(state.seen).toEqual(['a']));
  state.items = [objectOf('b')];
  await eventually(() => expect(state.seen).toEqual(['b']));
});

it('pauses before it lists again when the server hangs up at once', async () => {
  let hangUps = 0;
  const state = await watching((response) => response.end(() => hangUps++), {
    resyncMs: NEVER,
    backOffMs: NEVER,
  });
  await eventually(() => expect(hangUps).toBe(1));
  // A second watch that is let run for three rounds gives the first ample chance to list again.
  const hasty = await watching((response) => response.end(), { resyncMs: NEVER, backOffMs: 1 });
  await eventually(() => expect(hasty.lists).toBeGreaterThan(3));
  expect(state.lists).toBe(1);
});
