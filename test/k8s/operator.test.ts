// What the operator makes of a resource, and what it does when things are edited, deleted or evicted.

import { beforeAll, describe, expect, it } from 'vitest';
import { conditionOf } from '../../common/resource/resource-client.js';
import { eventually } from '../support/eventually.js';
import { conditionIs, statusWhere } from '../support/test-cluster.js';
import { KubernetesCluster } from './support/kubernetes-cluster.js';
import { commandsOf, useShell } from './support/manual.js';
import { installOperator, useNamespace } from './support/namespace.js';
import { api, apply, DEADLINE_MS, get, list, TEST_LABELS } from './support/tools.js';

const namespace = useNamespace('operator');
const cluster = new KubernetesCluster(namespace);
const shell = useShell(namespace, cluster.name);
const OWNED = 'statefulsets,deployments,services,poddisruptionbudgets,networkpolicies';
const CLASS = 'piecestore-test';

const objectsOf = async (kinds) =>
  JSON.parse(
    await cluster.kubectl(
      'get',
      kinds,
      '-l',
      'app.kubernetes.io/instance=demo',
      '-o',
      'json',
      '--show-managed-fields',
    ),
  ).items;
const claimSizes = async () =>
  (await list('PersistentVolumeClaim', namespace)).map(({ status }) => status.capacity.storage);
const claim = (name, labels = {}) => ({
  apiVersion: 'v1',
  kind: 'PersistentVolumeClaim',
  metadata: { namespace, name, labels },
  spec: {
    accessModes: ['ReadWriteOnce'],
    storageClassName: CLASS,
    resources: { requests: { storage: '1Gi' } },
  },
});
const read = (name) => cluster.request('GET', `/v1/objects/${name}`);

/** A class like the default one, but whether it allows expansion is up to the test. */
async function applyClass(allowVolumeExpansion) {
  const { items } = await api.get('/apis/storage.k8s.io/v1/storageclasses');
  const usual = items.find(
    ({ metadata }) => metadata.annotations?.['storageclass.kubernetes.io/is-default-class'],
  );
  const metadata = { name: CLASS, labels: TEST_LABELS };
  await apply({
    ...usual,
    apiVersion: 'storage.k8s.io/v1',
    kind: 'StorageClass',
    metadata,
    allowVolumeExpansion,
  });
}

beforeAll(async () => {
  await Promise.all([installOperator(namespace), applyClass(false)]);
  // Like a claim that is made from a snapshot, it has none of our labels.
  await apply(claim('data-demo-1'));
  await cluster.apply({ nodes: 3, storage: { size: '1Gi', storageClassName: CLASS } });
  await cluster.ready();
  expect((await cluster.request('PUT', '/v1/objects/kept', 'kept')).status).toBe(201);
});

describe('a running cluster', () => {
  it('has objects that are applied server-side and owned by the resource', async () => {
    const objects = await objectsOf(OWNED);
    expect(objects.map(({ kind, metadata }) => `${kind} ${metadata.name}`)).toEqual([
      'StatefulSet demo',
      'Deployment demo-redis',
      'Service demo',
      'Service demo-nodes',
      'Service demo-redis',
      'Service demo-s3',
      'PodDisruptionBudget demo',
      'NetworkPolicy demo',
      'NetworkPolicy demo-redis',
    ]);
    const { uid } = (await cluster.get()).metadata;
    for (const { metadata } of objects) {
      expect(metadata.ownerReferences).toMatchObject([{ uid, controller: true }]);
      expect(metadata.managedFields).toContainEqual(
        expect.objectContaining({ manager: 'piecestore-operator', operation: 'Apply' }),
      );
    }
  });

  it('has pods that spread over hosts and do not change the owner of every file', async () => {
    const pods = await cluster.pods();
    expect((await cluster.settled()).nodes.map(({ zone }) => zone)).toEqual(
      pods.map(({ spec }) => spec.nodeName),
    );
    expect(pods[0].spec).toMatchObject({
      securityContext: { fsGroupChangePolicy: 'OnRootMismatch' },
      topologySpreadConstraints: [{ topologyKey: 'kubernetes.io/hostname' }],
    });
  });

  it('shows in kubectl get, kubectl describe and kubectl piecestore status', async () => {
    expect(await cluster.kubectl('get', 'store')).toMatch(
      /^NAME +READY +NODES +UP .*\ndemo +True +3 +3 +True +True/,
    );
    expect(await cluster.kubectl('describe', 'store/demo')).toMatch(
      /Normal +Ready .* piecestore-operator +3 of 3/,
    );
    expect((await cluster.command('status')).stdout).toContain('demo-2');
    expect(JSON.parse((await cluster.command('status', '-o', 'json')).stdout).status.readyNodes).toBe(3);
    await expect(new KubernetesCluster(namespace, 'other').command('status')).rejects.toThrow(
      `there is no StoreCluster other in the namespace ${namespace}`,
    );
  });
});

describe('kubectl piecestore', () => {
  /** Both files name the same user and this cluster. Only the context `staging` has the right namespace. */
  beforeAll(() =>
    shell(`
      for context in staging prod; do
        kubectl config view --raw --minify >$context
        kubectl --kubeconfig $context config rename-context $(kubectl config current-context) $context
      done
      kubectl --kubeconfig staging config set-context staging --namespace $NAMESPACE
      kubectl --kubeconfig prod config set-context prod --namespace elsewhere`),
  );
  const status = (KUBECONFIG, flags = '') =>
    shell(`kubectl piecestore status demo ${flags} 2>&1`, { KUBECONFIG });

  it('merges a list of kubeconfigs as kubectl does, and prints the context', async () => {
    expect(await status('staging:missing:prod')).toMatch(/staging.*demo-2/s);
    await expect(status('prod:staging')).rejects.toThrow(/prod.*in the namespace elsewhere/s);
  });

  it('takes --context and --kubeconfig', async () => {
    expect(await status('prod:staging', '--context staging')).toContain('demo-2');
    expect(await status('prod', '--kubeconfig staging')).toContain('demo-2');
  });
});

describe('an edit', () => {
  it('with a bad policy stalls, says where the mistake is, and moves no other transition time', async () => {
    const before = await cluster.settled();
    await cluster.patchSpec({ gc: { policy: 'any(versions = 1, tll = 3d)' } });
    await cluster.stalledBy('column 19');
    const { status } = await cluster.get();
    expect(status.gc.policy).toBe(before.gc.policy);
    expect(conditionOf(status, 'Ready')).toEqual({
      ...conditionOf(before, 'Ready'),
      observedGeneration: before.observedGeneration + 1,
    });
    await cluster.patchSpec({ gc: { policy: before.gc.policy } });
    await cluster.settled();
  });

  it.each([
    [{ tolerations: [{ operator: 'Sometimes' }] }, 'Sometimes'],
    [{ affinity: { nodeAfinity: {} } }, 'nodeAfinity'],
    [{ resources: { limits: { cpu: '1m' } } }, 'must be less than or equal to cpu limit'],
  ])(
    'that Kubernetes refuses, %j, stalls and restarts nothing while the rest goes on',
    async (patch, words) => {
      const [{ spec }, pods] = [await cluster.get(), await cluster.podIds()];
      const trashDays = spec.gc.trashDays + 1;
      await cluster.patchSpec({ ...patch, gc: { trashDays } });
      await cluster.stalledBy(words);
      await statusWhere(cluster, ({ nodes }) =>
        nodes.every(({ verifier }) => verifier.trashDays === trashDays),
      );
      await cluster.patchSpec({ tolerations: null, affinity: null, resources: { limits: null } });
      await cluster.settled();
      expect(await cluster.podIds()).toEqual(pods);
    },
  );

  it('of storage.size says why the claims cannot grow, grows them once they can, and restarts nothing', async () => {
    const pods = await cluster.podIds();
    await cluster.patchSpec({ storage: { size: '2Gi' } });
    await cluster.stalledBy('data-demo-0 cannot grow to 2Gi: allow expansion in its storage class');
    await applyClass(true);
    await cluster.settled();
    expect(await claimSizes()).toEqual(['2Gi', '2Gi', '2Gi']);
    const { spec } = await get('StatefulSet', namespace, 'demo');
    expect(spec.volumeClaimTemplates[0].spec.resources.requests.storage).toBe('2Gi');

    await cluster.patchSpec({ storage: { size: '1Gi' } });
    await cluster.stalledBy('volumes cannot shrink to 1Gi: set storage.size to 2Gi or more');
    await cluster.patchSpec({ storage: { size: '2Gi' } });
    await cluster.settled();
    expect(await cluster.podIds()).toEqual(pods);
  });

  it('of storage.size to more than the storage has is not counted as grown, and can be taken back', async () => {
    await cluster.patchSpec({ storage: { size: '100Ti' } });
    await cluster.stalledBy('no room for 100Ti');
    await cluster.patchSpec({ storage: { size: '100Gi' } });
    await cluster.settled();
    expect(await claimSizes()).toEqual(['100Gi', '100Gi', '100Gi']);
  });

  it('of a claim by hand, to a size that reads back in thousandths of a byte, stops nothing', async () => {
    await cluster.kubectl(
      'patch',
      'pvc/data-demo-0',
      '-p',
      'spec: { resources: { requests: { storage: 1.2Ti } } }',
    );
    await eventually(async () => expect(await claimSizes()).toContain('1319413953331200m'));
    await cluster.patchSpec({ storage: { size: '2Ti' } });
    await cluster.settled();
    expect(await claimSizes()).toEqual(['2Ti', '2Ti', '2Ti']);
  });

  it("of the operator's own objects is undone, and reads and writes go on without Redis", () =>
    cluster.underLoad(async () => {
      await cluster.kubectl('patch', 'pdb/demo', '-p', '{"spec":{"maxUnavailable":3}}');
      await cluster.kubectl('delete', 'deployment/demo-redis', '--cascade=foreground');
      await eventually(async () => {
        expect((await get('PodDisruptionBudget', namespace, 'demo')).spec.maxUnavailable).toBe(1);
        expect((await get('Deployment', namespace, 'demo-redis')).status.readyReplicas).toBe(1);
      }, DEADLINE_MS);
      await cluster.patchSpec({ gc: { trashDays: 7 } });
      await cluster.settled();
    }));
});

it('evictions, as kubectl drain makes them, take one pod at a time and fail no request', () =>
  cluster.underLoad(async () => {
    await eventually(() => cluster.evict(0));
    await expect(cluster.evict(1)).rejects.toThrow('disruption budget');
    await eventually(() => cluster.evict(1), DEADLINE_MS);
    await conditionIs(cluster, 'Ready', 'False');
    await cluster.settled();
  }));

it('with no operator, all pods start from cold and serve; its successor makes up missed slots with one round', async () => {
  await cluster.kubectl('scale', 'deployment/piecestore-operator', '--replicas=0');
  await cluster.kubectl(
    'wait',
    '--for=delete',
    'pod',
    '-l',
    'app.kubernetes.io/name=piecestore-operator',
    '--timeout=5m',
  );
  const { round } = (await cluster.get()).status.compaction;
  const longAgo = JSON.stringify({ status: { compaction: { nextAt: '2020-01-01T00:00:00.000Z' } } });
  await cluster.kubectl('patch', 'store/demo', '--subresource=status', '--type=merge', '-p', longAgo);

  await cluster.kubectl('delete', 'pod', '-l', 'app.kubernetes.io/instance=demo');
  await eventually(
    async () => expect(await read('kept')).toEqual({ status: 200, text: 'kept' }),
    DEADLINE_MS,
  );

  await cluster.kubectl('scale', 'deployment/piecestore-operator', '--replicas=1');
  await statusWhere(cluster, ({ compaction }) => compaction.completedRound > round, DEADLINE_MS);
  const { compaction } = await cluster.settled();
  expect(compaction.round).toBe(round + 1);
  expect(Date.parse(compaction.nextAt)).toBeGreaterThan(Date.now());
});

it('deleting the resource keeps its volumes and tokens; applied again it serves the same and replays nothing', async () => {
  await cluster.command('compact', '--wait');
  await cluster.command('restore', '--wait');
  await cluster.request('PUT', '/v1/objects/deleted', 'deleted');
  await cluster.request('DELETE', '/v1/objects/deleted');
  const [{ spec, status: before }, token] = [await cluster.get(), cluster.token];

  await cluster.kubectl('delete', 'store/demo');
  await eventually(async () => expect(await objectsOf(`${OWNED},pods`)).toEqual([]), DEADLINE_MS);
  await cluster.apply(spec);
  const after = await cluster.ready();

  expect(cluster.token).toBe(token);
  expect(after).toMatchObject({
    clusterId: before.clusterId,
    compaction: { round: before.compaction.round },
    restore: { number: before.restore.number, lastRestore: before.restore.lastRestore },
  });
  expect(await read('kept')).toEqual({ status: 200, text: 'kept' });
  expect((await read('deleted')).status).toBe(410);
});

it("Argo CD would prune no Secret or claim, and the manual's removal of the data takes only this cluster's", async () => {
  const namesakes = { 'app.kubernetes.io/instance': 'demo' };
  expect(await objectsOf('secrets')).toEqual([]);
  for (const { metadata } of await list('PersistentVolumeClaim', namespace))
    expect(metadata.annotations['argocd.argoproj.io/sync-options']).toContain('Prune=false');
  await apply(claim('database', namesakes));
  await apply({
    apiVersion: 'v1',
    kind: 'Secret',
    metadata: { namespace, name: 'database', labels: namesakes },
  });

  await cluster.kubectl('delete', 'store/demo');
  await shell(commandsOf('Destroy the data'));
  const left = (await cluster.kubectl('get', 'pvc,secrets', '-o', 'name')).trim().split('\n');
  expect(left.filter((name) => !name.includes('helm'))).toEqual([
    'persistentvolumeclaim/database',
    'secret/database',
  ]);
});
