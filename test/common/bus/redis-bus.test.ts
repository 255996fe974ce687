import { once } from 'node:events';
import { createConnection } from 'node:net';
import { pipeline } from 'node:stream';
import { createServer } from 'node:tls';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import type { Directive, Report } from '../../../common/bus/messages.js';
import { connectOperatorToRedis, connectProcessToRedis } from '../../../common/bus/redis-bus.js';
import { silentLog } from '../../../common/logger.js';
import { Authority } from '../../node/api/security/certificates.js';
import { eventually } from '../../support/eventually.js';
import { Random } from '../../support/random.js';
import { findRedis, TestRedis } from '../../support/redis.js';
import { temporaryDirectory } from '../../support/temporary-directory.js';

const PASSWORD = 'p@ss:w/rd%20';
let redis: TestRedis;
beforeAll(async () => void (redis = await TestRedis.start({ password: PASSWORD })));
afterAll(() => redis.stop());

let serial = 0;

/** An operator and one verifier. */
function connect(namespace = `space-${++serial}`, password = PASSWORD, url = redis.url) {
  const [reports, directives, logged] = [[] as Report[], [] as Directive[], [] as string[]];
  const log = { ...silentLog, warn: (...words: unknown[]) => logged.push(JSON.stringify(words)) };
  const common = { url, password, namespace, log };
  const operator = connectOperatorToRedis({ ...common, cluster: 'demo' });
  operator.listen((report) => reports.push(report));
  const self = { version: 1, node: 'demo-0', role: 'verifier' } as const;
  const process = connectProcessToRedis({ ...common, ...self, onDirective: (sent) => directives.push(sent) });
  onTestFinished(async () => void (await Promise.all([operator.close(), process.close()])));

  const send = (number: number, node = 'demo-0') => {
    operator.send({ ...self, node, clusterId: 'c', number, retention: { policy: 'all()', trashDays: 1 } });
    process.report({ ...self, pid: number, startedAtMs: 1, sentAtMs: 1, receiptVersions: [1], backlog: 0 });
  };
  /** Repeats a message each way until both have arrived, as the real ends do. */
  const converse = (number: number) =>
    eventually(() => {
      send(number);
      expect([directives.at(-1)?.number, reports.at(-1)?.pid]).toEqual([number, number]);
    });
  return { namespace, operator, reports, directives, logged, send, converse };
}

it('messages reach only their own process and cluster, and Redis holds no key', async () => {
  const [ours, theirs] = [connect(), connect()];
  await Promise.all([ours.converse(1), theirs.converse(1)]);
  ours.send(2, 'demo-1');
  await ours.converse(3);
  await theirs.converse(4);
  expect(ours.directives.map(({ number }) => number)).not.toContain(2);
  expect([
    ...theirs.directives.map(({ number }) => number),
    ...theirs.reports.map(({ pid }) => pid),
  ]).not.toContain(3);
  expect(await redis.call('DBSIZE')).toBe(0);
});

it('when Redis is killed the bus says so, queues nothing, and works again once an empty one is there', async () => {
  const { operator, directives, send, converse } = connect();
  await converse(1);
  await redis.kill();
  await eventually(() => expect(operator.problem).toContain('cannot be reached'));
  send(2);
  await redis.revive();
  await converse(3);
  expect(operator.problem).toBeUndefined();
  expect(directives.map(({ number }) => number)).not.toContain(2);
});

it('a Redis that stops answering with its connections open is noticed', async () => {
  const { operator, converse } = connect();
  await converse(1);
  redis.signal('SIGSTOP');
  await eventually(() => expect(operator.problem).toContain('cannot be reached')).finally(() =>
    redis.signal('SIGCONT'),
  );
  await converse(2);
});

it('junk on the channels is passed over', async () => {
  const { namespace, reports, directives, converse } = connect();
  await converse(1);
  const random = new Random(1);
  const cut = JSON.stringify(reports[0]).slice(0, -1);
  const junk = [
    '',
    'null',
    '[]',
    '{"version":1}',
    cut,
    '['.repeat(100_000),
    ...[1, 100, 2 << 20].map((size) => random.bytes(size)),
  ];
  for (const channel of ['reports', 'demo-0:verifier']) {
    for (const message of junk)
      expect(await redis.call('PUBLISH', `piecestore:${namespace}:demo:${channel}`, message)).toBe(1);
  }
  await converse(2);
  expect(new Set([...reports.map(({ pid }) => pid), ...directives.map(({ number }) => number)])).toEqual(
    new Set([1, 2]),
  );
});

it('a wrong password is named as the problem, and never logged', async () => {
  const { operator, logged } = connect(undefined, 'not-the-secret');
  await eventually(() => expect(operator.problem).toContain('WRONGPASS'));
  expect(logged.join()).not.toContain('not-the-secret');
});

const urlAs = (user: string, password: string) => redis.url.replace('//', `//${user}:${password}@`);

it('a user with only the documented rights works, also with a bare % in its password', async () => {
  await redis.call('ACL', 'SETUSER', 'least', 'on', '>100%sure', '&piecestore:*', '+publish', '+subscribe');
  const { operator, converse } = connect(undefined, '', urlAs('least', '100%sure'));
  await converse(1);
  expect(operator.problem).toBeUndefined();
});

it('a user without the channels is told so, and keeps its connections until it has them', async () => {
  await redis.call('ACL', 'SETUSER', 'barred', 'on', '>secret', 'resetchannels', '+publish', '+subscribe');
  const { operator, converse } = connect(undefined, '', urlAs('barred', 'secret'));
  const connections = async () =>
    String(await redis.call('CLIENT', 'LIST')).match(/^id=\d+(?=.* user=barred )/gm);
  await eventually(() => expect(operator.problem).toMatch(/NOPERM.*&piecestore:\*/));
  await eventually(async () => expect(await connections()).toHaveLength(4));
  const before = await connections();
  await redis.call('ACL', 'SETUSER', 'barred', '&piecestore:*');
  await converse(1);
  expect(await connections()).toEqual(before);
});

it('a Redis that becomes a replica with its connections open is noticed', async () => {
  const { operator, converse } = connect();
  await converse(1);
  const primary = await TestRedis.start();
  onTestFinished(() => primary.stop());
  await redis.call('REPLICAOF', '127.0.0.1', new URL(primary.url).port);
  await eventually(() => expect(operator.problem).toContain('is a replica')).finally(() =>
    redis.call('REPLICAOF', 'NO', 'ONE'),
  );
  await eventually(() => expect(operator.problem).toBeUndefined());
  await converse(2);
});

it('over TLS, a private authority can be trusted', async () => {
  const [cert, key, ca] = new Authority().issue('127.0.0.1');
  const server = createServer({ cert, key }, (socket) => {
    const upstream = createConnection(Number(new URL(redis.url).port), '127.0.0.1');
    pipeline(socket, upstream, socket, () => undefined);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const options = {
    url: `rediss://127.0.0.1:${server.address().port}`,
    password: PASSWORD,
    cluster: 'demo',
    log: silentLog,
  };
  const [trusting, wary] = [connectOperatorToRedis({ ...options, ca }), connectOperatorToRedis(options)];
  onTestFinished(async () => void (await Promise.all([trusting.close(), wary.close()])));
  await eventually(() =>
    expect([trusting.problem, wary.problem]).toEqual([undefined, expect.stringContaining('certificate')]),
  );
});

it('over TLS, the handshake names the host', async () => {
  const names: string[] = [];
  const server = createServer({
    SNICallback(name, done) {
      names.push(name);
      done(new Error('no certificate'));
    },
  });
  await once(server.listen(0, 'localhost'), 'listening');
  onTestFinished(() => void server.close());
  const url = `rediss://localhost:${server.address().port}`;
  const bus = connectOperatorToRedis({ url, cluster: 'demo', log: silentLog });
  onTestFinished(() => bus.close());
  await eventually(() => expect(names).toContain('localhost'));
});

it('a URL of another kind is refused without being repeated', () => {
  const attempt = () =>
    connectOperatorToRedis({ url: 'http://:secret@127.0.0.1', cluster: 'demo', log: silentLog });
  expect(attempt).toThrow(/^the Redis URL must look like redis:\/\/HOST:PORT or rediss:\/\/HOST:PORT$/);
});

it('with neither Redis nor apt, the tests say what to install', async () => {
  vi.stubEnv('PATH', '');
  onTestFinished(() => void vi.unstubAllEnvs());
  await expect(findRedis(temporaryDirectory())).rejects.toThrow('brew install redis');
});
