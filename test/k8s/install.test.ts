// The life of an installation, by the manual's own commands: Helm, a change, an uninstall, and then kustomize.

import { readFileSync } from 'node:fs';
import { beforeAll, expect, it, onTestFinished } from 'vitest';
import { eventually } from '../support/eventually.js';
import { countRequestsOf } from './support/api-requests.js';
import { bucketIs, s3With, secretOf, storeBucket } from './support/buckets.js';
import { KubernetesCluster } from './support/kubernetes-cluster.js';
import { commandsOf, useShell } from './support/manual.js';
import { createNamespace, describeOnFailure } from './support/namespace.js';
import { apply, DEADLINE_MS, get, IMAGE, kubectl, list, run } from './support/tools.js';

const SYSTEM = 'piecestore-system';
const TENANT = 'piecestore-test-tenant';
const OPERATOR = 'piecestore-operator';
const cluster = new KubernetesCluster('piecestore-test-install');
const shell = useShell(cluster.namespace, cluster.name);
let requests;

const expectTheFile = async () =>
  expect(await cluster.request('GET', '/v1/objects/LICENSE')).toEqual({
    status: 200,
    text: readFileSync('LICENSE', 'utf8'),
  });

describeOnFailure(SYSTEM, cluster.namespace);
beforeAll(async () => {
  await Promise.all([SYSTEM, cluster.namespace].map(createNamespace));
  requests = await countRequestsOf(SYSTEM, OPERATOR);
});

it('Helm installs the operator and a cluster in namespaces that enforce the restricted level', async () => {
  expect(await shell(commandsOf('Install the operator with Helm'))).toContain('serves every namespace');
  expect(await shell(commandsOf('Start a cluster with Helm'))).toContain(
    `http://demo.${cluster.namespace}.svc:7070`,
  );
  expect((await cluster.ready()).readyNodes).toBe(3);
});

it('a file goes in and comes out through kubectl port-forward', async () => {
  const [forward, ...use] = commandsOf('Store a file');
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  shell(`exec ${forward}`, { signal: stop.signal }).catch(() => undefined);
  await eventually(() => fetch('http://127.0.0.1:7070/healthz'));
  await shell([...use, 'cmp LICENSE copy']);
  await expectTheFile();
});

it('kubectl piecestore shows the status, compacts and restores', async () => {
  expect(await shell(commandsOf('Operate'))).toMatch(/demo-2.*compaction requested.*restore requested/s);
  expect(await cluster.settled()).toMatchObject({ restore: { number: 1 }, compaction: { pendingNodes: [] } });
});

it('a StoreBucket in another namespace gets a bucket only once the cluster lists that namespace', async () => {
  await createNamespace(TENANT);
  await apply(storeBucket(TENANT, 'uploads', { clusterName: 'demo', clusterNamespace: cluster.namespace }));
  await bucketIs(TENANT, 'uploads', 'ClusterNotFound');
  await cluster.patchSpec({ s3: { bucketNamespaces: [TENANT] } });
  await bucketIs(TENANT, 'uploads', 'Ready');
  const s3 = await s3With(await secretOf(TENANT, 'uploads'));
  await s3.put('note', 'from a tenant');
  expect(await s3.get('note')).toBe('from a tenant');
});

it.each([
  'delete persistentvolumeclaims',
  'list secrets',
  'update secrets',
  'create pods',
  'create pods --subresource=exec',
  'patch storeclusters',
  'update leases',
])("the operator's RBAC does not let it %s", async (request) => {
  const asOperator = `--as=system:serviceaccount:${SYSTEM}:${OPERATOR}`;
  await expect(cluster.kubectl('auth', 'can-i', ...request.split(' '), asOperator)).rejects.toThrow(/^no$/m);
});

it("a namespace's viewers may read StoreClusters and its editors change them, but not their status", async () => {
  for (const role of ['view', 'edit']) {
    await cluster.kubectl('create', 'rolebinding', role, `--clusterrole=${role}`, `--user=${role}`);
  }
  const may = (user, ...words) => cluster.kubectl('auth', 'can-i', ...words, `--as=${user}`);
  await eventually(() =>
    Promise.all([may('view', 'list', 'storeclusters'), may('edit', 'patch', 'storeclusters')]),
  );
  await expect(may('view', 'patch', 'storeclusters')).rejects.toThrow(/^no$/m);
  await expect(may('edit', 'patch', 'storeclusters', '--subresource=status')).rejects.toThrow(/^no$/m);
});

it('a settled cluster causes no write beyond the Lease, and few reads', async () => {
  await cluster.patchSpec({ compaction: { suspend: true } });
  await cluster.settled();
  const renewedAtMs = async () => Date.parse((await get('Lease', SYSTEM, OPERATOR)).spec.renewTime);
  const during = async (spanMs) => {
    const [before, startMs] = [await requests(), await renewedAtMs()];
    await eventually(async () => expect(await renewedAtMs()).toBeGreaterThan(startMs + spanMs));
    const after = await requests();
    return { reads: after.reads - before.reads, writes: after.writes - before.writes };
  };
  expect((await requests()).writes).toBeGreaterThan(0);
  // The last figures of the compaction may still be on their way. The span holds every period of the operator's.
  await eventually(async () => expect((await during(2000)).writes).toBe(0));
  const { reads, writes } = await during(31_000);
  expect(writes).toBe(0);
  expect(reads).toBeLessThan(60);
  await cluster.patchSpec({ compaction: { suspend: false } });
});

it('a restart of the API server fails no request, and the same operator then rolls out a helm upgrade', () =>
  cluster.underLoad(async () => {
    const startTime = async () =>
      /^process_start_time_seconds .*/m.exec(await kubectl('get', '--raw', '/metrics'))[0];
    const restarts = async () =>
      (await list('Pod', SYSTEM)).map(({ status }) => status.containerStatuses[0].restartCount);
    const before = await startTime();
    await run('sh', ['-c', process.env.PIECESTORE_TEST_RESTART_API]);
    await eventually(async () => {
      await kubectl('get', '--raw', '/readyz');
      expect(await startTime()).not.toBe(before);
    }, DEADLINE_MS);

    await shell(commandsOf('Change a cluster with Helm'));
    expect((await cluster.settled()).nodes.map(({ verifier }) => verifier.trashDays)).toEqual([14, 14, 14]);
    expect(await restarts()).toEqual([0]);
  }));

it('uninstalling the operator keeps the resource serving, and uninstalling the cluster keeps its volumes', async () => {
  const [operator, resource] = commandsOf('Uninstall');
  const pods = await cluster.podIds();
  await shell(operator);
  await eventually(async () => expect(await list('Pod', SYSTEM)).toEqual([]));
  expect((await cluster.get()).metadata.deletionTimestamp).toBeUndefined();
  expect(await cluster.podIds()).toEqual(pods);
  await expectTheFile();

  await shell(resource);
  await eventually(async () => expect(await list('Pod', cluster.namespace)).toEqual([]), DEADLINE_MS);
  expect(await list('PersistentVolumeClaim', cluster.namespace)).toHaveLength(3);
});

it('kubectl apply -k installs the same, and an example applied over the old volumes serves the same file', async () => {
  await kubectl('delete', 'crd', 'storeclusters.piecestore.dev', 'storebuckets.piecestore.dev');
  await shell(commandsOf('Install the operator with kustomize'));
  await cluster.kubectl('apply', '-f', 'manifests/examples/single-node.yaml');
  await shell(commandsOf('Start a cluster with kubectl'));
  await cluster.ready();
  expect(await cluster.images()).toEqual(Array(3).fill([IMAGE, IMAGE]));
  await expectTheFile();
  expect((await new KubernetesCluster(cluster.namespace, 'single').ready()).readyNodes).toBe(1);
});

it('with the operator gone, a namespace with running clusters can still be deleted', async () => {
  await kubectl('delete', '-f', 'manifests/operator.yaml', '--cascade=foreground');
  expect(await kubectl('delete', 'namespace', cluster.namespace, '--timeout=5m')).toContain('deleted');
});
