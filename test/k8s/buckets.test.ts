// StoreBuckets as applications use them, and the manual's copy of one in another store. Two clusters of one node.

import { beforeAll, expect, it } from 'vitest';
import { eventually } from '../support/eventually.js';
import { argoHealthOf } from './support/argo-cd.js';
import { bucketIs, makeBucket, s3With, secretOf, storeBucket } from './support/buckets.js';
import { KubernetesCluster } from './support/kubernetes-cluster.js';
import { commandsOf, howTo, useShell } from './support/manual.js';
import { installOperator, useNamespace } from './support/namespace.js';
import { runPod } from './support/pods.js';
import { apply, DEADLINE_MS, get, RCLONE_IMAGE } from './support/tools.js';

const namespace = useNamespace('buckets');
const cluster = new KubernetesCluster(namespace);
const other = new KubernetesCluster(namespace, 'other');
const shell = useShell(namespace, cluster.name);

const RCLONE_FROM_THE_SECRET = `export RCLONE_CONFIG=/dev/null AWS_EC2_METADATA_DISABLED=true RCLONE_S3_PROVIDER=Other \
  RCLONE_S3_ENDPOINT=$AWS_ENDPOINT_URL RCLONE_S3_REGION=$AWS_REGION \
  RCLONE_S3_ACCESS_KEY_ID=$AWS_ACCESS_KEY_ID RCLONE_S3_SECRET_ACCESS_KEY=$AWS_SECRET_ACCESS_KEY`;
const inTheApplication = (script) =>
  cluster.kubectl('exec', 'application', '--', 'sh', '-ec', `${RCLONE_FROM_THE_SECRET}\n${script}`);
const photos = async () => s3With(await secretOf(namespace, 'photos'));
const isRevoked = (s3) =>
  eventually(() => expect(s3.get('note')).rejects.toMatchObject({ name: 'InvalidAccessKeyId' }), DEADLINE_MS);

beforeAll(() => installOperator(namespace));

it('a StoreBucket says that its cluster is missing, and becomes Ready once that runs', async () => {
  await cluster.kubectl('apply', '-f', 'manifests/examples/bucket.yaml');
  await bucketIs(namespace, 'photos', 'ClusterNotFound');
  await Promise.all([cluster, other].map((one) => one.apply({ nodes: 1 })));
  await Promise.all([cluster, other].map((one) => one.ready()));
  await shell(commandsOf('Give an application a bucket'));
  expect(await argoHealthOf(await bucketIs(namespace, 'photos', 'Ready'))).toBe('Healthy');
  expect(await cluster.kubectl('get', 'bucket')).toMatch(/^NAME .*READY.*\nphotos .*True/);
});

it("a pod with only the StoreBucket's Secret stores and reads a file", async () => {
  const container = { image: RCLONE_IMAGE, envFrom: [{ secretRef: { name: 'photos' } }] };
  await runPod(namespace, 'application', ['sleep', '3600'], container);
  await inTheApplication(`
    rclone copyto /bin/busybox :s3:$BUCKET_NAME/tools/busybox
    rclone cat :s3:$BUCKET_NAME/tools/busybox | cmp - /bin/busybox`);
  expect((await cluster.request('HEAD', '/v1/objects/photos/tools/busybox')).status).toBe(200);
});

it("a bucket's key opens no other bucket", async () => {
  await (await photos()).put('note', 'private');
  const secret = await makeBucket(namespace, 'neighbour', { clusterName: 'demo' });
  const trespasser = await s3With({ ...secret, BUCKET_NAME: 'photos' });
  await expect(trespasser.get('note')).rejects.toMatchObject({ name: 'AccessDenied' });
  await expect(trespasser.put('note', 'changed')).rejects.toMatchObject({ name: 'AccessDenied' });
});

it.each([
  ['namesake', { bucketName: 'photos' }, 'BucketTaken'],
  ['adopter', { bucketName: 'photos', adopt: true }, 'BucketTaken'],
  ['squatter', { secretName: 'demo-auth' }, 'SecretTaken'],
])("the StoreBucket %s with %j gets nothing of another's: %s", async (name, spec, reason) => {
  const tokens = await secretOf(namespace, 'demo-auth');
  await apply(storeBucket(namespace, name, { clusterName: 'demo', ...spec }));
  expect(await argoHealthOf(await bucketIs(namespace, name, reason))).toBe('Degraded');
  await expect(get('Secret', namespace, name)).rejects.toThrow('there is no Secret');
  expect(await secretOf(namespace, 'demo-auth')).toEqual(tokens);
  await cluster.kubectl('delete', 'storebucket', name);
});

it('a folder that exists is taken over only with adopt', async () => {
  await cluster.store(['legacy/file']);
  await apply(storeBucket(namespace, 'legacy', { clusterName: 'demo' }));
  await bucketIs(namespace, 'legacy', 'BucketTaken');
  const s3 = await s3With(await makeBucket(namespace, 'legacy', { clusterName: 'demo', adopt: true }));
  expect(await s3.get('file')).toBe('legacy/file');
});

it("the manual's CronJob keeps a copy in another store, from which lost objects come back", async () => {
  const secret = await makeBucket(namespace, 'offsite', { clusterName: 'other' });
  await shell(howTo('copy-to-another-store', 'Name the two buckets'), {
    OTHER_URL: secret.AWS_ENDPOINT_URL,
    OTHER_REGION: secret.AWS_REGION,
    OTHER_KEY_ID: secret.AWS_ACCESS_KEY_ID,
    OTHER_SECRET_KEY: secret.AWS_SECRET_ACCESS_KEY,
    OTHER_BUCKET: secret.BUCKET_NAME,
  });
  await shell(howTo('copy-to-another-store', 'Start the CronJob'));
  expect(await (await s3With(secret)).get('note')).toBe('private');

  await inTheApplication('rclone delete :s3:$BUCKET_NAME');
  await expect((await photos()).get('note')).rejects.toMatchObject({ name: 'NoSuchKey' });
  await shell(howTo('copy-to-another-store', 'Copy it back'));
  expect(await (await photos()).get('note')).toBe('private');
  await inTheApplication('rclone cat :s3:$BUCKET_NAME/tools/busybox | cmp - /bin/busybox');
});

it('deleting the Secret gives a new key, and revokes the old one', async () => {
  const before = await photos();
  await cluster.kubectl('delete', 'secret', 'photos');
  await eventually(async () => expect(await (await photos()).get('note')).toBe('private'), DEADLINE_MS);
  await isRevoked(before);
});

it('deleting the StoreBucket revokes its key and keeps the data, which it gets back when applied again', async () => {
  const before = await photos();
  await cluster.kubectl('delete', 'storebucket', 'photos', '--cascade=foreground');
  await isRevoked(before);
  await expect(get('Secret', namespace, 'photos')).rejects.toThrow('there is no Secret');
  const after = await s3With(await makeBucket(namespace, 'photos', { clusterName: 'demo' }));
  expect(await after.get('note')).toBe('private');
});
