import { once } from 'node:events';
import { createServer } from 'node:tls';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import type { Directive, Report } from '../../../common/bus/messages.js';
import { connectOperatorToRedis, connectProcessToRedis } from '../../../common/bus/redis-bus.js';
import { silentLog } from '../../../common/logger.js';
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
function connect(namespace = `space-${++serial}`, password = PASSWORD) {
  const [reports, directives, logged] = [[] as Report[], [] as Directive[], [] as string[]];
  const log = { ...silentLog, warn: (...words: unknown[]) => logged.push(JSON.stringify(words)) };
  const common = { url: redis.url, password, namespace, log };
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
