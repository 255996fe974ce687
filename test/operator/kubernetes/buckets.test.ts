// The controller against a real node. Kubernetes is only a store of Secrets and statuses here; test/k8s has the real one.

import { randomUUID } from 'node:crypto';
import { expect, it, onTestFinished } from 'vitest';
import { systemClock } from '../../../common/async/clock.js';
import { silentLog } from '../../../common/logger.js';
import { API_VERSION } from '../../../common/resource/store-cluster.js';
import { AdminClient } from '../../../operator/kubernetes/buckets/admin-client.js';
import { BucketController } from '../../../operator/kubernetes/buckets/bucket-controller.js';
import { clientOf, failureOf, sharedS3 } from '../../node/api/s3/s3-node.js';
import { eventually } from '../../support/eventually.js';
import { resourceOf, secretOf } from './fixtures.js';

const shared = sharedS3();

function startController(namespace?: string) {
  const [secrets, buckets] = [new Map(), new Map()];
  const layout = { number: 0, current: { nodes: 1, replicationFactor: 1 } };
  let cluster = resourceOf({ s3: { bucketNamespaces: ['guest'] } }, { layout, featureLevel: 2 });
  const idOf = (path: string) => path.replace(/^.*namespaces\/([^/]+)\/\w+(\/[^/?]+)?.*$/, '$1$2');
  const show = () => controller.see([cluster], [...buckets.values()]);
  const api = {
    get: async (path: string) => secrets.get(idOf(path)),
    async write(_verb: string, path: string, body) {
      if (path.endsWith('/secrets'))
        secrets.set(`${idOf(path)}/${body.metadata.name}`, { ...body, ...secretOf(body.stringData) });
      if (path.includes('/status') && buckets.get(idOf(path))?.metadata.uid === body.metadata.uid)
        buckets.set(idOf(path), body);
      show();
    },
  };
  const adminOf = async () => new AdminClient(shared.node.url, 'none');
  const controller = new BucketController({ api, namespace, clock: systemClock, log: silentLog, adminOf });
  onTestFinished(() => controller.stop());

  const reasonOf = (id: string) => buckets.get(id).status?.conditions[0].reason;
  return {
    secrets,
    stop: () => controller.stop(),
    /** Resolves to the reason of its Ready condition. */
    async apply(id: string, spec = {}) {
      const [namespace, name] = id.split('/');
      const metadata = { namespace, name, uid: randomUUID(), generation: 1 };
      buckets.set(id, {
        apiVersion: API_VERSION,
        kind: 'StoreBucket',
        metadata,
        spec: { clusterName: 'demo', clusterNamespace: 'team', ...spec },
      });
      show();
      await eventually(() => expect(reasonOf(id)).toBeDefined());
      return reasonOf(id);
    },
    remove(id: string) {
      for (const map of [buckets, secrets]) map.delete(id);
      show();
    },
    /** Any edit of the cluster begins a pass. */
    editCluster(spec = cluster.spec) {
      cluster = {
        ...cluster,
        spec,
        metadata: { ...cluster.metadata, generation: cluster.metadata.generation + 1 },
      };
      show();
    },
    reasonOf,
    clientOf(id: string) {
      const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey } =
        secrets.get(id).stringData;
      return clientOf(shared.node.s3Url, { accessKeyId, secretAccessKey });
    },
  };
}

const revoked = (s3, Bucket: string) =>
  eventually(async () => expect(await failureOf(s3.listObjectsV2({ Bucket }))).toBe('InvalidAccessKeyId'));

it('the Secret opens its bucket alone; deleting the StoreBucket revokes the key and keeps the data', async () => {
  const world = startController();
  expect(await world.apply('team/photos', { versioning: true, quota: '1Gi' })).toBe('Ready');
  expect(world.secrets.get('team/photos').stringData).toMatchObject({
    AWS_ENDPOINT_URL: 'http://demo-s3.team.svc:9070',
    BUCKET_NAME: 'photos',
  });
  const s3 = world.clientOf('team/photos');
  expect((await s3.putObject({ Bucket: 'photos', Key: 'a', Body: 'kept' })).VersionId).toBeDefined();
  expect(await failureOf(s3.listObjectsV2({ Bucket: await shared.bucket() }))).toBe('AccessDenied');

  world.remove('team/photos');
  await revoked(s3, 'photos');
  expect(await world.apply('team/photos')).toBe('Ready');
  const { Body } = await world.clientOf('team/photos').getObject({ Bucket: 'photos', Key: 'a' });
  expect(await Body!.transformToString()).toBe('kept');
  await shared.s3.listBuckets({});
});

it("naming another's bucket or Secret gives nothing", async () => {
  const world = startController();
  await world.apply('team/ledger');
  const unmanaged = await shared.bucket();
  expect([
    await world.apply('guest/ledger', { adopt: true }),
    await world.apply('team/rival', { bucketName: 'ledger', adopt: true }),
    await world.apply('team/careless', { bucketName: unmanaged }),
    await world.apply('guest/greedy', { bucketName: unmanaged, adopt: true }),
    await world.apply('team/thief', { secretName: 'ledger' }),
    await world.apply('stranger/own'),
  ]).toEqual(['BucketTaken', 'BucketTaken', 'BucketTaken', 'BucketTaken', 'SecretTaken', 'ClusterNotFound']);
  expect([...world.secrets.keys()]).toEqual(['team/ledger']);
  expect(await world.apply('team/heir', { bucketName: unmanaged, adopt: true })).toBe('Ready');
});

it("the bucket of a deleted StoreBucket does not become another's", async () => {
  const world = startController();
  await world.apply('guest/before');
  world.remove('guest/before');
  expect(await world.apply('team/after', { bucketName: 'before', adopt: true })).toBe('BucketTaken');
});

it('a namespace that the cluster no longer lists loses its keys', async () => {
  const world = startController();
  expect(await world.apply('guest/visits')).toBe('Ready');
  world.editCluster(resourceOf().spec);
  await revoked(world.clientOf('guest/visits'), 'visits');
});

it('an operator of one namespace leaves the keys of the listed namespaces that it cannot see', async () => {
  const before = startController();
  await before.apply('guest/unseen');
  await before.apply('team/deleted');
  await before.stop();
  const world = startController('team');
  expect(await world.apply('team/seen')).toBe('Ready');
  await revoked(before.clientOf('team/deleted'), 'deleted');
  await before.clientOf('guest/unseen').listObjectsV2({ Bucket: 'unseen' });
  world.editCluster(resourceOf().spec);
  await revoked(before.clientOf('guest/unseen'), 'unseen');
});

it('a key that an admin removed stays revoked until its Secret is deleted', async () => {
  const world = startController();
  await world.apply('team/rotated');
  const { uid } = world.secrets.get('team/rotated').metadata.ownerReferences[0];
  await shared.admin('DELETE', `/v1/keys/storebucket-${uid}`);
  world.editCluster();
  await eventually(() => expect(world.reasonOf('team/rotated')).toBe('KeyRevoked'));
  world.secrets.delete('team/rotated');
  world.editCluster();
  await eventually(() => expect(world.reasonOf('team/rotated')).toBe('Ready'));
  await world.clientOf('team/rotated').listObjectsV2({ Bucket: 'rotated' });
});
