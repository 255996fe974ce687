// What Helm makes of the charts, before anything is installed.

import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { MANIFEST, operatorManifest } from '../../scripts/manifests.js';
import { CLUSTER_CHART, helm, OPERATOR_CHART } from './support/tools.js';

const EVERYTHING = 'podMonitors.enabled=true,rules.enabled=true,dashboards.enabled=true,singleNamespace=true';
const VARIANTS = [
  [OPERATOR_CHART, 'replicas=1'],
  [OPERATOR_CHART, EVERYTHING],
  [CLUSTER_CHART, 'nodes=1'],
  [CLUSTER_CHART, 'nodes=3,tls.secretName=keys,auth.secretName=tokens'],
  [CLUSTER_CHART, 'buckets.photos.versioning=true,ingress.enabled=true,ingress.hosts[0]=s3.team.test'],
];

const template = (chart, values) => helm('template', 'piecestore', chart, '--set', values);
const objectsOf = async (chart, values) =>
  parseAllDocuments(await template(chart, values)).flatMap((document) => document.toJS() ?? []);

describe.each(VARIANTS)('%s with %s', (chart, values) => {
  it('passes helm lint --strict', async () => {
    expect(await helm('lint', '--strict', chart, '--set', values)).toContain('0 chart(s) failed');
  });

  it('renders the same twice', async () => {
    expect(await template(chart, values)).toBe(await template(chart, values));
  });

  it('gives every object the usual labels', async () => {
    for (const { kind, metadata } of await objectsOf(chart, values)) {
      const usual =
        kind === 'CustomResourceDefinition' ? ['name'] : ['name', 'instance', 'version', 'managed-by'];
      for (const label of usual)
        expect(Object.keys(metadata.labels), kind).toContain(`app.kubernetes.io/${label}`);
    }
  });
});

it.each([
  [OPERATOR_CHART, 'replica=2', 'replica'],
  [OPERATOR_CHART, 'replicas=two', '/replicas'],
  [OPERATOR_CHART, 'image.pullPolicy=Sometimes', '/image/pullPolicy'],
  [OPERATOR_CHART, 'dashboards.enable=true', 'enable'],
  [CLUSTER_CHART, 'node=3', 'node'],
  [CLUSTER_CHART, 'nodes=0', '/nodes'],
  [CLUSTER_CHART, 'gc.trashdays=1', 'trashdays'],
  [CLUSTER_CHART, 'storage.size=big', '/storage/size'],
])('the schema of %s refuses %s', async (chart, values, named) => {
  await expect(template(chart, values)).rejects.toThrow(new RegExp(`the schema.*'${named}'`, 's'));
});

it("the cluster chart's values carry rules, times and runs to the resource", async () => {
  const { spec } = parse(readFileSync('manifests/examples/scheduled.yaml', 'utf8'));
  const values = Object.entries(spec).map(([name, value]) => `--set-json=${name}=${JSON.stringify(value)}`);
  expect(parse(await helm('template', 'demo', CLUSTER_CHART, ...values)).spec).toMatchObject(spec);
});

it("the cluster chart's HTTPRoute leads to the S3 Service", async () => {
  const values =
    'httpRoute.enabled=true,httpRoute.parentRefs[0].name=edge,httpRoute.hostnames[0]=s3.team.test';
  expect((await objectsOf(CLUSTER_CHART, values)).find(({ kind }) => kind === 'HTTPRoute').spec).toEqual({
    parentRefs: [{ name: 'edge' }],
    hostnames: ['s3.team.test'],
    rules: [{ backendRefs: [{ name: 'piecestore-s3', port: 9070 }] }],
  });
});

it('manifests/operator.yaml is what `npm run generate` writes', () => {
  expect(readFileSync(MANIFEST, 'utf8')).toBe(operatorManifest());
});

it('has no monitor, rule or dashboard unless asked', async () => {
  const kinds = (await objectsOf(OPERATOR_CHART, 'replicas=1')).map(({ kind }) => kind);
  expect(kinds.filter((kind) => ['PodMonitor', 'PrometheusRule', 'ConfigMap'].includes(kind))).toEqual([]);
});

it("ships each dashboard for Grafana's sidecar, and each rule, as it is in its file", async () => {
  const objects = await objectsOf(OPERATOR_CHART, EVERYTHING);
  const ofKind = (wanted) => objects.filter(({ kind }) => kind === wanted);
  const filesIn = (folder) =>
    readdirSync(`${OPERATOR_CHART}/${folder}`).map((name) =>
      parse(readFileSync(`${OPERATOR_CHART}/${folder}/${name}`, 'utf8')),
    );
  const maps = ofKind('ConfigMap');
  expect(maps.map(({ metadata }) => metadata.labels.grafana_dashboard)).toEqual(
    filesIn('dashboards').map(() => '1'),
  );
  expect(maps.map(({ data }) => JSON.parse(Object.values(data)[0]))).toEqual(filesIn('dashboards'));
  expect(ofKind('PrometheusRule').map(({ spec }) => spec)).toEqual(filesIn('rules'));
  expect(ofKind('PodMonitor')).toHaveLength(2);
});

it("carries the image, pull secrets, resources and scheduling values to the operator's pods", async () => {
  const values = [
    'image.repository=registry.example/store,image.tag=v7,imagePullSecrets[0].name=pull,resources.limits.memory=1Gi',
    'nodeSelector.disk=fast,tolerations[0].operator=Exists,priorityClassName=high,podLabels.team=storage',
  ];
  const { spec } = (await objectsOf(OPERATOR_CHART, values.join())).find(({ kind }) => kind === 'Deployment');
  expect(spec.template).toMatchObject({
    metadata: { labels: { team: 'storage' } },
    spec: {
      containers: [{ image: 'registry.example/store:v7', resources: { limits: { memory: '1Gi' } } }],
      imagePullSecrets: [{ name: 'pull' }],
      nodeSelector: { disk: 'fast' },
      tolerations: [{ operator: 'Exists' }],
      priorityClassName: 'high',
    },
  });
});
