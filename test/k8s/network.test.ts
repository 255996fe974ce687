// The production example, cut down to fit: TLS, and what other pods can reach.

import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:https';
import { text } from 'node:stream/consumers';
import { beforeAll, expect, it } from 'vitest';
import { parse } from 'yaml';
import { eventually } from '../support/eventually.js';
import { KubernetesCluster } from './support/kubernetes-cluster.js';
import { commandsOf, useShell } from './support/manual.js';
import { installOperator, useNamespace } from './support/namespace.js';
import { canConnect, runPod } from './support/pods.js';
import { DEADLINE_MS, get } from './support/tools.js';

const namespace = useNamespace('network');
const cluster = new KubernetesCluster(namespace, 'archive');
const shell = useShell(namespace, cluster.name);
const SERVICE = `archive.${namespace}.svc`;

const fileOfSecret = async (key) => atob((await get('Secret', namespace, 'archive-tls')).data[key]);

/** Trusts only the Secret's authority, and only for the Service's name. */
async function securely(ordinal, method, path, { port = 7070, body = undefined } = {}) {
  const [host, ca] = [await cluster.address(ordinal), await fileOfSecret('ca.crt')];
  const headers = { authorization: `Bearer ${cluster.token}` };
  const options = { host, port, path, method, headers, ca, servername: SERVICE, agent: false };
  const [response] = await once(request(options).end(body), 'response');
  const { serialNumber } = response.socket.getPeerCertificate();
  return { status: response.statusCode, text: await text(response), serialNumber };
}

beforeAll(async () => {
  await Promise.all([installOperator(namespace), runPod(namespace, 'stranger', ['sleep', '3600'])]);
  await shell(commandsOf('TLS'));
  const { resources, verifier, ...spec } = parse(
    readFileSync('manifests/examples/production.yaml', 'utf8'),
  ).spec;
  const limited = ({ limits }) => ({ limits, requests: { cpu: '50m', memory: '64Mi' } });
  await cluster.apply({
    ...spec,
    nodes: 3,
    resources: limited(resources),
    verifier: { resources: limited(verifier.resources) },
  });
  await cluster.ready();
});

it('clients and peers are served over TLS, and only so', async () => {
  expect((await securely(0, 'PUT', '/v1/objects/a', { body: 'secret' })).status).toBe(201);
  expect(await securely(1, 'GET', '/v1/objects/a')).toMatchObject({ status: 200, text: 'secret' });
  expect((await securely(2, 'GET', '/v1/peer', { port: 7071 })).status).toBe(403);
  for (const port of [7070, 7071]) {
    await expect(fetch(`http://${await cluster.address(0)}:${port}/healthz`)).rejects.toThrow('fetch failed');
  }
});

it('a renewed certificate is served with no restart and no failed request', async () => {
  const [, issue] = commandsOf('TLS');
  const [before, pods] = [await securely(0, 'GET', '/healthz'), await cluster.podIds()];
  await shell(issue);
  const { serialNumber } = new X509Certificate(await fileOfSecret('tls.crt'));
  expect(serialNumber).not.toBe(before.serialNumber);
  const failures = [];
  await eventually(async () => {
    for (const ordinal of [0, 1, 2]) {
      const answer = await securely(ordinal, 'GET', '/v1/objects/a').catch((error) => ({ error }));
      if (answer.status !== 200) failures.push(answer);
      expect(answer.serialNumber).toBe(serialNumber);
    }
  }, DEADLINE_MS);
  expect(failures).toEqual([]);
  expect(await cluster.podIds()).toEqual(pods);
});

it("another pod reaches the Services and the metrics, but not the peers' port or Redis", async () => {
  const node = await cluster.address(0);
  const reaches = (host, port) => canConnect(namespace, 'stranger', host, port);
  for (const [host, port] of [
    [SERVICE, 7070],
    [`archive-s3.${namespace}.svc`, 9070],
    [node, 9090],
    [node, 9091],
  ]) {
    await eventually(async () => expect(await reaches(host, port)).toBe(true));
  }
  expect(await Promise.all([reaches(node, 7071), reaches('archive-redis', 6379)])).toEqual([false, false]);
});

it('Redis wants its password', async () => {
  expect(await cluster.kubectl('exec', 'deployment/archive-redis', '--', 'redis-cli', 'ping')).toContain(
    'NOAUTH',
  );
});
