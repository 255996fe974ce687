// What a cluster's add-ons usually do: DNS records, volumes, and the enforcement of NetworkPolicies.
// Each is a function of all the objects in the API, and runs again whenever one of them changes.

import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { enforcePolicies } from './firewall.js';
import { publishNames } from './names.js';
import { serveClaims } from './volumes.js';

const COLLECTIONS = {
  claims: '/api/v1/persistentvolumeclaims',
  namespaces: '/api/v1/namespaces',
  pods: '/api/v1/pods',
  policies: '/apis/networking.k8s.io/v1/networkpolicies',
  services: '/api/v1/services',
  slices: '/apis/discovery.k8s.io/v1/endpointslices',
};

const [state, ...hosts] = process.argv.slice(2);
const [token] = readFileSync(`${state}/tokens.csv`, 'utf8').split(',');
const objects = {};
let changed = false;

async function request(method, path, body) {
  const type = method === 'PATCH' ? 'application/merge-patch+json' : 'application/json';
  const response = await fetch(`https://127.0.0.1:6443${path}`, {
    method,
    headers: { authorization: `Bearer ${token}`, 'content-type': type },
    body: JSON.stringify(body),
  });
  if (!response.ok && response.status !== 409) throw new Error(await response.text());
  return response;
}

async function watch(kind, path) {
  const list = await (await request('GET', path)).json();
  const known = new Map(list.items.map((object) => [object.metadata.uid, object]));
  const publish = () => ([objects[kind], changed] = [[...known.values()], true]);
  publish();
  const { body } = await request(
    'GET',
    `${path}?watch=true&resourceVersion=${list.metadata.resourceVersion}`,
  );
  for await (const line of createInterface({ input: Readable.fromWeb(body) })) {
    const { type, object } = JSON.parse(line);
    if (type === 'ERROR') return;
    if (type === 'DELETED') known.delete(object.metadata.uid);
    else known.set(object.metadata.uid, object);
    publish();
  }
}

async function repeat(pauseMs, work) {
  for (;;) {
    await work().catch((error) => console.error(String(error)));
    await sleep(pauseMs);
  }
}

for (const [kind, path] of Object.entries(COLLECTIONS)) repeat(1000, () => watch(kind, path));

await repeat(100, async () => {
  if (!changed || Object.keys(objects).length < Object.keys(COLLECTIONS).length) return;
  changed = false;
  enforcePolicies(objects, hosts);
  publishNames(objects, state);
  await serveClaims(objects, state, async (...words) => (await request(...words)).text());
});
