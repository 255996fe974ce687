// A team's own chart, with ours as subcharts, in a namespace that denies all traffic by default, has a quota and
// assigns the user ids. The certificate comes from an intermediate authority, in a Secret without ca.crt.

import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:https';
import { beforeAll, expect, it } from 'vitest';
import { eventually } from '../support/eventually.js';
import { bucketIs, secretOf } from './support/buckets.js';
import { KubernetesCluster } from './support/kubernetes-cluster.js';
import { useShell } from './support/manual.js';
import { useNamespace } from './support/namespace.js';
import { canConnect, REDIS_IMAGE, runPod } from './support/pods.js';
import { api, apply, get, list, REPOSITORY } from './support/tools.js';

const namespace = useNamespace('platform');
const cluster = new KubernetesCluster(namespace, 'store');
const shell = useShell(namespace, cluster.name);
const SERVICE = `store.${namespace}.svc`;
/** In the range that support/guarded-namespace.yaml assigns. */
const USER_ID = 1000650000;

const within = (memory) => ({ requests: { cpu: '10m', memory: '32Mi' }, limits: { memory } });
const SIDECAR = {
  name: 'sidecar',
  image: REDIS_IMAGE,
  command: ['sh', '-c', 'trap exit TERM; sleep 3600 & wait'],
  resources: within('32Mi'),
  securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
};
const CHART = {
  apiVersion: 'v2',
  name: 'team',
  version: '1.0.0',
  dependencies: ['operator', 'cluster'].map((part) => ({ name: `piecestore-${part}`, version: '*' })),
};
const VALUES = {
  global: { team: 'photos' },
  'piecestore-operator': {
    image: { repository: REPOSITORY, tag: 'test', pullPolicy: 'Never' },
    singleNamespace: true,
    crd: { install: false },
  },
  'piecestore-cluster': {
    fullnameOverride: cluster.name,
    tls: { secretName: 'store-tls' },
    resources: within('512Mi'),
    verifier: { resources: within('512Mi') },
    redis: { resources: within('64Mi') },
    podTemplate: {
      metadata: { labels: { team: 'photos' } },
      spec: {
        securityContext: { runAsUser: USER_ID, runAsGroup: USER_ID, fsGroup: USER_ID },
        containers: [{ name: 'writer', env: [{ name: 'TEAM', value: 'photos' }] }, SIDECAR],
      },
    },
    s3: { service: { type: 'NodePort', annotations: { team: 'photos' } } },
    ingress: { enabled: true, hosts: ['s3.team.test'] },
    buckets: { uploads: { versioning: true } },
  },
};

const CERTIFICATES = `
  issue() { openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 90 \
    -subj /CN=$1 -keyout $1.key -out $1.crt "\${@:2}"; }
  issue root
  issue intermediate -CA root.crt -CAkey root.key
  issue leaf -CA intermediate.crt -CAkey intermediate.key -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:${SERVICE}
  cat leaf.crt intermediate.crt >chain.crt
  kubectl create secret tls store-tls -n $NAMESPACE --cert chain.crt --key leaf.key
`;

/** Trusts only the root authority. */
async function put(ordinal, name) {
  const [host, ca] = [await cluster.address(ordinal), await shell('cat root.crt')];
  const headers = { authorization: `Bearer ${cluster.token}` };
  const options = { host, port: 7070, method: 'PUT', headers, ca, servername: SERVICE, agent: false };
  const [response] = await once(request({ ...options, path: `/v1/objects/${name}` }).end(name), 'response');
  return response.resume().statusCode;
}

beforeAll(async () => {
  await cluster.kubectl('apply', '-f', 'test/k8s/support/guarded-namespace.yaml');
  await shell(CERTIFICATES);
  const assemble =
    'mkdir team; cp -r charts team/; echo "$CHART" >team/Chart.yaml; echo "$VALUES" >team/values.yaml';
  await shell(assemble, { CHART: JSON.stringify(CHART), VALUES: JSON.stringify(VALUES) });
});

it('the charts install as subcharts, and Helm waits until the cluster and its bucket are Ready', async () => {
  await shell('helm install team ./team -n $NAMESPACE --wait --timeout 6m');
  expect(await secretOf(namespace, 'uploads')).toMatchObject({
    AWS_ENDPOINT_URL: `https://store-s3.${namespace}.svc:9070`,
    BUCKET_NAME: 'uploads',
  });
  await bucketIs(namespace, 'uploads', 'Ready');
  await cluster.ready();
});

it('every container runs under the assigned user id, and podTemplate adds a label, a variable and a sidecar', async () => {
  for (const pod of ['store-0', 'deployment/store-redis'])
    expect(await cluster.kubectl('exec', pod, '--', 'id', '-u')).toBe(`${USER_ID}\n`);
  expect(await cluster.kubectl('exec', 'store-0', '--', 'sh', '-c', 'echo $TEAM')).toBe('photos\n');
  const [pod] = await list('Pod', namespace, 'team=photos');
  expect(pod.spec.containers.map(({ name }) => name)).toEqual(['writer', 'verifier', 'sidecar']);
});

it('the S3 Service has the type that was asked for, and the Ingress leads to it', async () => {
  const service = await get('Service', namespace, 'store-s3');
  expect(service).toMatchObject({
    metadata: { annotations: { team: 'photos' } },
    spec: { type: 'NodePort' },
  });
  const { items } = await api.get(`/apis/networking.k8s.io/v1/namespaces/${namespace}/ingresses`);
  const [{ host, http }] = items[0].spec.rules;
  expect(host).toBe('s3.team.test');
  expect(http.paths[0].backend.service).toEqual({
    name: 'store-s3',
    port: { name: service.spec.ports[0].name },
  });
});

it('helm upgrade after kubectl scale has no conflict, and leaves the new number of nodes', async () => {
  await cluster.kubectl('scale', 'storecluster/store', '--replicas=2');
  await shell('helm upgrade team ./team -n $NAMESPACE --set piecestore-cluster.gc.trashDays=3');
  expect(await cluster.settled()).toMatchObject({ readyNodes: 2, gc: { trashDays: 3 } });
});

it('TLS works with no ca.crt, between peers too, on a port named https', async () => {
  expect([await put(0, 'first'), await put(1, 'second')]).toEqual([201, 201]);
  expect((await get('Service', namespace, 'store')).spec.ports).toMatchObject([
    { name: 'https', port: 7070 },
  ]);
  const { validTo } = new X509Certificate(await shell('cat leaf.crt'));
  expect(Date.parse((await cluster.settled()).certificateExpiresAt)).toBe(Date.parse(validTo));
});

it('TLS works with the intermediate authority as ca.crt, as cert-manager may write it', async () => {
  await shell(
    'kubectl patch secret store-tls -n $NAMESPACE -p "data: { ca.crt: $(base64 -w0 intermediate.crt) }"',
  );
  await cluster.kubectl('delete', 'pod', '-l', cluster.selector);
  for (const pod of ['pod/store-0', 'pod/store-1'])
    await cluster.kubectl('wait', '--for=create', '--for=condition=Ready', pod, '--timeout=5m');
  await cluster.settled();
  await eventually(async () => expect(await put(0, 'third')).toBeLessThan(300));
});

it("our policies open nothing to other pods until the namespace's owner does", async () => {
  await runPod(namespace, 'client', ['sleep', '3600'], { resources: within('32Mi') });
  const node = await cluster.address(0);
  const reaches = (...ports) => Promise.all(ports.map((port) => canConnect(namespace, 'client', node, port)));
  expect(await reaches(7070, 9070, 9090, 7071)).toEqual([false, false, false, false]);
  await apply({
    apiVersion: 'networking.k8s.io/v1',
    kind: 'NetworkPolicy',
    metadata: { namespace, name: 'client-to-s3' },
    spec: {
      podSelector: { matchLabels: { team: 'photos' } },
      ingress: [{ from: [{ podSelector: { matchLabels: { run: 'client' } } }], ports: [{ port: 9070 }] }],
    },
  });
  await eventually(async () => expect(await reaches(9070, 7070)).toEqual([true, false]));
});
