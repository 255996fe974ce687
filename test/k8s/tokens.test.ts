// The example with its own tokens and its own Redis: who may ask for what, and how tokens are replaced.

import { readFileSync } from 'node:fs';
import { beforeAll, expect, it } from 'vitest';
import { parse } from 'yaml';
import { eventually } from '../support/eventually.js';
import { KubernetesCluster } from './support/kubernetes-cluster.js';
import { commandsOf, useShell } from './support/manual.js';
import { installOperator, useNamespace } from './support/namespace.js';
import { runPod } from './support/pods.js';
import { DEADLINE_MS, get, list } from './support/tools.js';

const namespace = useNamespace('tokens');
const cluster = new KubernetesCluster(namespace, 'cache');
const shell = useShell(namespace, cluster.name);
const REDIS_PASSWORD = 'password-of-our-redis';
const secrets = new Set([REDIS_PASSWORD]);

/** The power that each route needs, by its path in /openapi.json. */
const ROUTES = {
  '/v1/pieces': { GET: 'read' },
  '/v1/pieces/{key}': { GET: 'read', HEAD: 'read', PUT: 'write', DELETE: 'write' },
  '/v1/pieces/{key}/restore': { POST: 'write' },
  '/v1/objects': { GET: 'read' },
  '/v1/objects/{name}': { GET: 'read', HEAD: 'read', PUT: 'write', DELETE: 'write', POST: 'write' },
  '/v1/policy/preview': { POST: 'read' },
  '/v1/restore/preview': { POST: 'read' },
  '/v1/links': { GET: 'write', POST: 'write' },
  '/v1/links/{id}': { DELETE: 'write' },
  '/l/{id}': { GET: 'none', HEAD: 'none' },
  '/v1/keys': { GET: 'admin' },
  '/v1/keys/{keyName}': { PUT: 'admin', DELETE: 'admin' },
  '/v1/buckets': { GET: 'admin' },
  '/v1/buckets/{bucket}': { PUT: 'admin' },
  '/': { GET: 'none' },
  '/healthz': { GET: 'none' },
  '/readyz': { GET: 'none' },
  '/openapi.json': { GET: 'none' },
};
const VERDICTS = {
  none: { missing: 'let in', wrong: 'let in', read: 'let in', write: 'let in', cluster: 'let in' },
  read: { missing: 401, wrong: 401, read: 'let in', write: 'let in', cluster: 403 },
  write: { missing: 401, wrong: 401, read: 403, write: 'let in', cluster: 403 },
  admin: { missing: 401, wrong: 401, read: 403, write: 403, cluster: 403 },
  cluster: { missing: 401, wrong: 401, read: 403, write: 403, cluster: 'let in' },
};

async function tokens() {
  const { data } = await get('Secret', namespace, 'cache-tokens');
  const [read, write, cluster] = ['read', 'write', 'cluster'].map(
    (power) => atob(data[`${power}-token`]).split('\n')[0],
  );
  for (const token of [read, write, cluster]) secrets.add(token);
  return { missing: undefined, wrong: `${write}0`, read, write, cluster };
}

async function verdictOf(url, method, token) {
  const response = await fetch(url, { method, headers: token && { authorization: `Bearer ${token}` } });
  const body = await response.text();
  expect(response.status, body).toBeLessThan(500);
  return [401, 403].includes(response.status) ? response.status : 'let in';
}

async function verdictsOf(url, method) {
  const verdicts = {};
  for (const [name, token] of Object.entries(await tokens()))
    verdicts[name] = await verdictOf(url, method, token);
  return verdicts;
}

const everyNodeSays = (verdict, port, token) =>
  eventually(async () => {
    for (const ordinal of [0, 1, 2]) {
      const url = `http://${await cluster.address(ordinal)}:${port}/v1/pieces`;
      expect(await verdictOf(url, 'GET', token)).toBe(verdict);
    }
  }, DEADLINE_MS);

beforeAll(async () => {
  const redis = ['redis-server', '--requirepass', REDIS_PASSWORD, '--save', ''];
  await Promise.all([installOperator(namespace), runPod(namespace, 'redis', redis)]);
  await cluster.kubectl('expose', 'pod/redis', '--port=6379');
});

it('a cluster stalls on each missing Secret by name, and starts once they are there, with no Redis of its own', async () => {
  await cluster.apply(parse(readFileSync('manifests/examples/own-secrets.yaml', 'utf8')).spec);
  for (const secret of ['cache-tokens', 'shared-redis']) await cluster.stalledBy(`${secret} does not exist`);
  await shell(commandsOf('Your own tokens and Redis'), {
    REDIS_URL: `redis://:${REDIS_PASSWORD}@redis.${namespace}.svc:6379`,
  });
  await cluster.ready();
  expect(await list('Deployment', namespace, 'app.kubernetes.io/component=redis')).toEqual([]);
});

it('the routes that are tried here are all that there are', async () => {
  const { paths } = JSON.parse((await cluster.request('GET', '/openapi.json')).text);
  const operations = (table) =>
    Object.entries(table).flatMap(([path, methods]) =>
      Object.keys(methods).flatMap((method) =>
        method === 'parameters' ? [] : `${method.toUpperCase()} ${path}`,
      ),
    );
  expect(operations(ROUTES)).toEqual(expect.arrayContaining(operations(paths)));
});

it.each(
  Object.entries(ROUTES).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, power]) => [method, path, power]),
  ),
)('%s %s, tried with no token, a wrong one and each real one, needs: %s', async (method, path, power) => {
  const url = (await cluster.serviceUrl()) + path.replace(/{\w+}/, 'a'.repeat(64));
  expect(await verdictsOf(url, method)).toEqual(VERDICTS[power]);
});

it('the port for peers takes only the cluster token', async () => {
  expect(await verdictsOf(`http://${await cluster.address(0)}:7071/v1/peer`, 'GET')).toEqual(
    VERDICTS.cluster,
  );
});

it('the write token and the cluster token are replaced with no restart and no failed request', async () => {
  const [add, remove, replace] = commandsOf('Rotate tokens');
  const [old, pods] = [await tokens(), await cluster.podIds()];
  const variables = { SECRET: 'cache-tokens' };
  await cluster.underLoad(async () => {
    await shell([add, replace], variables);
    const fresh = await tokens();
    expect(new Set([old.write, fresh.write, old.cluster, fresh.cluster]).size).toBe(4);
    await everyNodeSays('let in', 7070, fresh.write);
    await everyNodeSays('let in', 7071, fresh.cluster);
    cluster.token = fresh.write;
  });
  await cluster.underLoad(async () => {
    await shell(remove, variables);
    await everyNodeSays(401, 7070, old.write);
    expect(await cluster.podIds()).toEqual(pods);
    // The pod that follows has never known the old cluster token.
    await cluster.kubectl('delete', 'pod/cache-0');
    await cluster.kubectl('wait', '--for=create', '--for=condition=Ready', 'pod/cache-0', '--timeout=5m');
    await cluster.settled();
  });
});

it('no token or password is in any log, status or Event', async () => {
  const texts = [await cluster.kubectl('get', 'storeclusters,events,statefulsets', '-o', 'yaml')];
  for (const { metadata } of await list('Pod', namespace)) {
    texts.push(await cluster.kubectl('logs', metadata.name, '--all-containers'));
  }
  expect(texts.join()).toContain('reloaded secrets');
  expect([...secrets].filter((secret) => texts.join().includes(secret))).toEqual([]);
});
