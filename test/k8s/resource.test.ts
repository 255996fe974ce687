// What the API server does with a StoreCluster by itself, with no operator and no webhook.

import { readdirSync } from 'node:fs';
import { beforeAll, describe, expect, it } from 'vitest';
import { specSchema } from '../../common/resource/spec.js';
import { customResourceDefinition } from '../../scripts/crd.js';
import { eventually } from '../support/eventually.js';
import { useNamespace } from './support/namespace.js';
import { apply, get, kubectl, storeCluster } from './support/tools.js';

const namespace = useNamespace('resource');
const inside = (...words) => kubectl('-n', namespace, ...words);
const attempt = (name, spec) => apply(storeCluster(namespace, name, spec), '--dry-run=server');

const RECREATE = 'while the cluster runs: delete the StoreCluster and apply it again, which keeps its data';
const NAME = 'the name must start with a letter and have at most 40 lower-case letters, digits and hyphens';
const FEWER =
  'nodes cannot fall below the replication factor in force: set replicationFactor too, to keep fewer copies';
const CLASS = 'storageClassName cannot change: volumes stay in the class that they were made in';

/** The cluster `running` has three nodes and three copies. */
const REFUSALS = [
  ['1st', {}, NAME],
  ['a.b', {}, NAME],
  ['a'.repeat(41), {}, NAME],
  ['new', { nodes: 2, replicationFactor: 3 }, 'nodes must be at least replicationFactor'],
  ['new', { storage: { size: '0Gi' } }, 'must be more than zero'],
  ['new', { compaction: { bytesPerSecond: 0 } }, 'must be more than zero'],
  ['new', { repair: { bytesPerSecond: -1 } }, 'must be more than zero'],
  ['running', { nodes: 2 }, FEWER],
  ['running', { nodes: 3, tls: { secretName: 'keys' } }, `TLS cannot be turned on or off ${RECREATE}`],
  ['running', { nodes: 3, auth: { secretName: 'mine' } }, `auth.secretName cannot change ${RECREATE}`],
  [
    'running',
    { nodes: 3, redis: { urlSecretRef: { name: 'a' } } },
    `redis.urlSecretRef cannot change ${RECREATE}`,
  ],
  ['running', { nodes: 3, storage: { storageClassName: 'fast' } }, CLASS],
];

beforeAll(async () => {
  await apply(storeCluster(namespace, 'running', { nodes: 3 }));
  const status = { layout: { number: 0, current: { nodes: 3, replicationFactor: 3 } } };
  await inside(
    'patch',
    'store/running',
    '--subresource=status',
    '--type=merge',
    '-p',
    JSON.stringify({ status }),
  );
});

describe('the CEL rules', () => {
  it.each(REFUSALS)('refuse %s with %j in plain words', async (name, spec, message) => {
    await expect(attempt(name, spec)).rejects.toThrow(message);
  });

  it('each have a bad example here', () => {
    const messages = new Set();
    JSON.stringify(customResourceDefinition(), (_key, value) => {
      if (value?.rule) messages.add(value.message);
      return value;
    });
    expect(new Set(REFUSALS.map(([, , message]) => message))).toEqual(messages);
  });

  it('hold for kubectl scale', async () => {
    await expect(inside('scale', 'store/running', '--replicas=2')).rejects.toThrow(FEWER);
  });

  it('let nodes fall together with the replication factor', async () => {
    expect(await attempt('running', { nodes: 2, replicationFactor: 2 })).toContain('configured');
  });
});

it.each([
  [{ node: 3 }, 'unknown field "spec.node"'],
  [{ nodes: 0 }, 'spec.nodes in body should be greater than or equal to 1'],
  [{ gc: { trashDays: -1 } }, 'spec.gc.trashDays in body should be greater than or equal to 0'],
  [{ storage: { size: 'big' } }, 'spec.storage.size'],
  [{ restore: { requestedAt: 'now' } }, 'spec.restore.requestedAt'],
])('the schema refuses %j', async (spec, message) => {
  await expect(attempt('new', spec)).rejects.toThrow(message);
});

it.each(readdirSync('manifests/examples'))('the example %s applies', async (file) => {
  expect(await inside('apply', '-f', `manifests/examples/${file}`)).toMatch(/ created\n$/);
  // Some share a name.
  await inside('delete', '-f', `manifests/examples/${file}`);
});

it('a resource with no spec gets the same defaults as on the local platform, and is in progress to kstatus', async () => {
  await apply(storeCluster(namespace, 'bare', undefined));
  const { spec, status, metadata } = await get('StoreCluster', namespace, 'bare');
  expect(spec).toEqual(specSchema.parse({}));
  expect(status.observedGeneration).toBeLessThan(metadata.generation);
});

it('kubectl explain is the reference', async () => {
  const explanation = await eventually(() => kubectl('explain', 'storecluster.spec.gc.trashDays'));
  expect(explanation).toContain('Whole days for which trash can be restored');
});
