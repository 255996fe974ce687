// The manual's pages on recovery, by their own commands, on one cluster of three nodes.

import { beforeAll, expect, it } from 'vitest';
import { conditionOf } from '../../common/resource/resource-client.js';
import { eventually } from '../support/eventually.js';
import { statusWhere } from '../support/test-cluster.js';
import { makeBucket, s3With, secretOf } from './support/buckets.js';
import { KubernetesCluster } from './support/kubernetes-cluster.js';
import { howTo, useShell } from './support/manual.js';
import { installOperator, useNamespace } from './support/namespace.js';
import { DEADLINE_MS, get, run } from './support/tools.js';

const cluster = new KubernetesCluster(useNamespace('recovery'));
const copy = new KubernetesCluster(useNamespace('recovered'));
const shell = useShell(cluster.namespace, cluster.name);
const NAMES = Array.from({ length: 100 }, (_, index) => `kept/${index}`);
const NODE = 'demo-1';

beforeAll(async () => {
  await installOperator(cluster.namespace);
  await cluster.apply({ nodes: 3 });
  await cluster.ready();
  await cluster.store(NAMES);
});

it('a lost volume is replaced with no failed request, and no other pod can be evicted until it has refilled', () =>
  cluster.underLoad(async () => {
    const volume = async () =>
      (await get('PersistentVolumeClaim', cluster.namespace, `data-${NODE}`)).spec.volumeName;
    const before = await volume();
    // At this rate the refill lasts until the test raises it.
    await cluster.request('PUT', '/v1/objects/ballast', 'x'.repeat(4 << 20));
    await cluster.patchSpec({ repair: { bytesPerSecond: '1Ki' } });
    await cluster.settled();

    await shell(howTo('replace-a-volume', 'Give the node an empty volume'), { NODE });
    const allowed = [];
    const tryToEvict = () =>
      cluster.evict(0, { dryRun: true }).then(
        () => allowed.push(new Date()),
        (error) => expect(error.message).toContain('disruption budget'),
      );
    await eventually(async () => {
      await tryToEvict();
      expect((await get('PodDisruptionBudget', cluster.namespace, 'demo')).status.currentHealthy).toBe(3);
    }, DEADLINE_MS);
    await tryToEvict();
    expect(allowed).toEqual([]);
    expect(await cluster.unreadable(NAMES)).toEqual([]);

    await cluster.patchSpec({ repair: { bytesPerSecond: null } });
    await shell(howTo('replace-a-volume', 'Wait until it has refilled'), { NODE });
    await eventually(() => cluster.evict(0, { dryRun: true }), DEADLINE_MS);
    expect(await volume()).not.toBe(before);
    expect(await cluster.diskBytes(1)).toBeGreaterThan(4 << 20);
  }));

it('one node is stopped, checked, repaired and started, with no failed request', () =>
  cluster.underLoad(async () => {
    const follow = (heading) => shell(howTo('check-a-node', heading), { NODE });
    await follow('Stop the node');
    const status = await statusWhere(cluster, (now) => conditionOf(now, 'Ready').reason === 'NodesStopped');
    expect(conditionOf(status, 'Available').status).toBe('True');
    expect(await follow('Check it')).toMatch(/Checked \d{3,} rows .*: no problems/);

    await cluster.kubectl('exec', NODE, '--', 'sh', '-c', 'echo damaged >/data/partitions');
    await expect(follow('Check it')).rejects.toThrow(/partitions.*1 problem/s);
    expect(await follow('Repair it')).toContain('1 problem, 1 repaired');

    await follow('Start the node');
    await cluster.settled();
    expect(await cluster.unreadable(NAMES, await cluster.url(1))).toEqual([]);
  }));

it('copies of its volumes and Secrets bring it back in a new namespace, apart from the original', async () => {
  const secret = await makeBucket(cluster.namespace, 'photos', { clusterName: 'demo' });
  await (await s3With(secret)).put('note', 'in a bucket');
  const admin = { PIECESTORE_URL: await cluster.serviceUrl() };
  admin.PIECESTORE_TOKEN = (await secretOf(cluster.namespace, 'demo-admin'))['admin-token'].trim();
  const words = ['key', 'create', 'reader', '--bucket', 'photos', '-o', 'json'];
  const key = JSON.parse(await run('piecestore', words, { env: admin }));
  await cluster.store(['trashed']);
  await cluster.request('DELETE', '/v1/objects/trashed');
  const { clusterId } = await cluster.settled();

  await Promise.all([
    shell(howTo('bring-back-a-cluster', 'Take the copies')),
    installOperator(copy.namespace),
  ]);
  await shell(howTo('bring-back-a-cluster', 'Bring it back'), { NAMESPACE: copy.namespace });
  await cluster.ready();
  expect(await copy.ready()).toMatchObject({ clusterId, readyNodes: 3 });
  expect(copy.token).toBe(cluster.token);
  expect(await copy.unreadable(NAMES)).toEqual([]);

  const again = await makeBucket(copy.namespace, 'photos', { clusterName: 'demo' });
  const withOldKey = {
    ...again,
    AWS_ACCESS_KEY_ID: key.accessKeyId,
    AWS_SECRET_ACCESS_KEY: key.secretAccessKey,
  };
  for (const one of [again, withOldKey]) expect(await (await s3With(one)).get('note')).toBe('in a bucket');

  await copy.command('restore', '--wait');
  await cluster.store(['later']);
  expect(await copy.unreadable(['trashed', 'later'])).toMatchObject([{ name: 'later', status: 404 }]);
  expect(await cluster.unreadable(['trashed', 'later'])).toMatchObject([{ name: 'trashed', status: 410 }]);
});
