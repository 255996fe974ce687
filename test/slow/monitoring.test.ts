import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { stringify } from 'yaml';
import { DAY_MS } from '../../common/async/clock.js';
import { statefulSet } from '../../operator/kubernetes/objects/stateful-set.js';
import { OperatorMetrics } from '../../operator/metrics.js';
import { dashboards, type Panel, podMonitors, RULES, rules } from '../monitoring/chart.js';
import { resourceOf, settings } from '../operator/kubernetes/fixtures.js';
import { CheckedLoad } from '../support/checked-load.js';
import { eventually } from '../support/eventually.js';
import { type LocalCluster, ownCluster } from '../support/local-cluster.js';
import { promtool, startPrometheus } from '../support/prometheus.js';
import { createKey, sdkOf } from '../support/s3.js';
import { temporaryDirectory } from '../support/temporary-directory.js';

const NODES = 3;
const OLD = { policy: 'versions = 2', trashDays: 7 };
const NEW = { policy: 'any(versions = 1, ttl = 1h)', trashDays: 7 };

type Call = Awaited<ReturnType<typeof startPrometheus>>;
type Found = { metric: Record<string, string>; value?: [number, string]; values?: [number, string][] }[];

/**
 * The jobs that the Prometheus Operator makes of the chart's monitors, with local ports for the pods' own. It adds
 * namespace, pod and container by itself; every other label comes from the chart and the pod template.
 */
function scrapeConfigs(firstPort: number) {
  const monitors = podMonitors();
  const { template } = statefulSet(resourceOf(), settings, { nodes: NODES, sizeBytes: 1 }).spec;
  const podLabels = template.metadata!.labels!;
  expect(podLabels).toMatchObject(monitors.nodes.selector.matchLabels!);
  const discovered = Object.entries(podLabels).map(([name, value]) => [
    `__meta_kubernetes_pod_label_${name.replace(/\W/g, '_')}`,
    value,
  ]);
  const target = (
    port: number,
    namespace: string,
    pod: string,
    container: string,
    more: string[][] = [],
  ) => ({
    targets: [`127.0.0.1:${port}`],
    labels: { namespace, pod, container, __meta_kubernetes_pod_name: pod, ...Object.fromEntries(more) },
  });
  const job = (
    name: string,
    endpoint: (typeof monitors.nodes.podMetricsEndpoints)[0],
    targets: object[],
  ) => ({
    job_name: name,
    honor_labels: endpoint.honorLabels ?? false,
    relabel_configs: endpoint.relabelings?.map((r) => ({
      source_labels: r.sourceLabels,
      target_label: r.targetLabel,
    })),
    static_configs: targets,
  });
  return [
    job('operator', monitors.operator.podMetricsEndpoints[0]!, [
      target(firstPort, 'system', 'leader', 'operator'),
    ]),
    ...monitors.nodes.podMetricsEndpoints.map((endpoint) => {
      const { name } = template.spec!.containers.find(({ ports }) =>
        ports?.some((p) => p.name === endpoint.port),
      )!;
      const port = (ordinal: number) => firstPort + 2 * ordinal + (name === 'writer' ? 1 : 2);
      const pods = Array.from({ length: NODES }, (_, i) =>
        target(port(i), 'local', `demo-${i}`, name, discovered),
      );
      return job(name, endpoint, pods);
    }),
  ];
}

/**
 * Only Kubernetes tells the operator of zones and of a certificate. This scrape job has those series from the operator's
 * own code, for the cluster's status with two nodes in one zone and the third in another.
 */
async function kubernetesStandIn(cluster: LocalCluster) {
  const status = await cluster.status();
  status.nodes.forEach((node, ordinal) => (node.zone = ordinal < 2 ? 'east' : 'west'));
  status.certificateExpiresAt = new Date(Date.now() + 60 * DAY_MS).toISOString();
  const metrics = new OperatorMetrics();
  metrics.forCluster('local', cluster.name).observe({ ...(await cluster.get()), status }, new Map());
  const series = (await metrics.registry.metrics()).match(
    /^piecestore_operator_(node_zone|zone_|certificate_).*\n/gm,
  )!;
  const server = createServer((_, response) =>
    response.setHeader('content-type', 'text/plain').end(series.join('')),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const targets = [`127.0.0.1:${(server.address() as AddressInfo).port}`];
  return { job_name: 'kubernetes', honor_labels: true, static_configs: [{ targets }] };
}

/** Goes on until the result is called. Each round has a request of every kind that a panel shows. */
async function startS3Load(cluster: LocalCluster) {
  const key = await createKey(cluster, 'load', '--create-buckets');
  const clients = Array.from({ length: NODES }, (_, ordinal) => sdkOf(cluster, ordinal, key));
  const object = { Bucket: 'load', Key: 'object' };
  await clients[0]!.createBucket({ Bucket: object.Bucket });
  const stranger = sdkOf(cluster, 0, { ...key, secretAccessKey: 'wrong' });
  let stopping = false;
  const rounds = async () => {
    for (let round = 0; !stopping; round++) {
      const s3 = clients[round % NODES]!;
      await s3.putObject({ ...object, Body: 'bytes' });
      await (await s3.getObject(object)).Body!.transformToString();
      await s3.listObjectsV2({ Bucket: object.Bucket });
      await s3.deleteObject(object);
      await s3.abortMultipartUpload({
        ...object,
        UploadId: (await s3.createMultipartUpload(object)).UploadId,
      });
      await expect(stranger.getObject(object)).rejects.toMatchObject({ name: 'SignatureDoesNotMatch' });
    }
  };
  const failure = rounds().catch((error: unknown) => error);
  const stop = () => ((stopping = true), failure);
  onTestFinished(async () => void (await stop()));
  return stop;
}

/** Does with a dashboard's queries what Grafana does: chooses each variable's first value, and fills them in. */
async function open(call: Call, { templating }: (typeof dashboards)[0], start: number) {
  const chosen: Record<string, string> = { __rate_interval: '10s', __interval_ms: '1000' };
  const fill = (text: string) => text.replace(/\$(\w+)/g, (_, name: string) => chosen[name]!);
  for (const { name, query } of templating.list.filter(({ type }) => type === 'query')) {
    const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(query)!;
    const values = await call(`label/${label}/values`, { 'match[]': fill(selector!) });
    expect(values).toEqual(
      { namespace: ['local'], cluster: ['demo'], node: ['demo-0', 'demo-1', 'demo-2'] }[name],
    );
    chosen[name] = values[0];
  }
  return async ({ expr, instant }: { expr: string; instant?: boolean }): Promise<Found> => {
    const range = { start: String(start), end: String(Date.now() / 1000), step: '1' };
    const query = fill(expr);
    return (await (instant ? call('query', { query }) : call('query_range', { query, ...range }))).result;
  };
}

const numbersOf = ({ value, values }: Found[0]) => (values ?? [value!]).map(([, text]) => Number(text));

test('every query of every dashboard has data from a cluster that goes through a GC job, a restore and a roll-out', async () => {
  const start = Date.now() / 1000;
  const cluster = await ownCluster({ spec: { nodes: NODES, gc: OLD }, metrics: true });
  const call = await startPrometheus({
    global: { scrape_interval: '1s', evaluation_interval: '2s' },
    rule_files: [RULES],
    scrape_configs: [...scrapeConfigs(cluster.metricsPort), await kubernetesStandIn(cluster)],
  });
  const seen = (query: string) =>
    eventually(async () => expect((await call('query', { query })).result, query).not.toEqual([]));
  await seen(`sum(up) == ${2 + 2 * NODES}`);

  const urls = () => cluster.urls(NODES);
  const deleting = new CheckedLoad({ urls });
  onTestFinished(() => deleting.cancel());
  await deleting.advance(200);
  expect((await deleting.stop()).failures).toEqual([]);
  const load = new CheckedLoad({ urls, deletes: false });
  onTestFinished(() => load.cancel());
  const stopS3Load = await startS3Load(cluster);

  await cluster.command('compact', '--wait');
  await seen('sum(piecestore_space_bytes{state="trash"}) > 0');
  await cluster.command('restore', '--wait');
  // A state shows in a graph only if it outlasts a step of it.
  const lasted = (selector: string, count: number) =>
    seen(`count(count_over_time(${selector}[1h]) >= 3) == ${count}`);
  await lasted(`piecestore_retention_info{policy="${OLD.policy}"}`, 2 * NODES);
  await cluster.holdVerifier(1, async () => {
    await cluster.patchSpec({ gc: NEW });
    await seen('piecestore_operator_rollout_step == 2');
    await lasted(
      `piecestore_retention_info{role="writer",policy!="${OLD.policy}",policy!="${NEW.policy}"}`,
      NODES,
    );
  });
  await cluster.settled();
  await lasted(`piecestore_retention_info{policy="${NEW.policy}"}`, 2 * NODES);

  const views = [];
  for (const dashboard of dashboards) {
    const run = await open(call, dashboard, start);
    const marks = dashboard.annotations.list.map(
      ({ name, expr }) => ({ title: name, targets: [{ expr }] }) as Panel,
    );
    for (const panel of [...dashboard.panels, ...marks]) {
      for (const target of panel.targets ?? []) {
        const where = `${dashboard.uid}, ${panel.title}: ${target.expr}`;
        // An instant query of one node's latency has no number in a moment when that node had no such request.
        const found = await eventually(async () => {
          const found = await run(target);
          expect(found.flatMap(numbersOf).some(Number.isFinite), where).toBe(true);
          return found;
        }, 30_000);
        const named = [...(target.legendFormat ?? '').matchAll(/{{(\w+)}}/g)].map(([, label]) => label!);
        const shown = panel.type === 'table' ? ['node'] : named;
        for (const { metric } of found) expect(Object.keys(metric).sort(), where).toEqual(shown.sort());
      }
      views.push({ panel, read: () => run(panel.targets![0]!) });
    }
  }

  const view = (title: string) => views.find(({ panel }) => panel.title === title)!;
  const words = async (title: string) => {
    const { panel, read } = view(title);
    const options = panel.fieldConfig!.defaults.mappings![0]!.options;
    return new Set((await read()).flatMap(numbersOf).map((number) => options[number]!.text));
  };
  await eventually(async () => expect(await words('Health')).toEqual(new Set(['Healthy'])));
  expect(await words('Roll-outs')).toEqual(new Set(['Behind', 'Current']));
  expect(await words('GC jobs')).toContain('Done');
  expect(await words('Survives the loss of a zone')).toEqual(new Set(['No']));
  const lost = await view('Partitions that depend on a zone').read();
  expect(lost.map((found) => [found.metric.zone, numbersOf(found).at(-1)])).toEqual([
    ['east', 1024],
    ['west', 0],
  ]);
  const followed = (await view('Retention of each writer and verifier').read()).map(({ metric }) => metric);
  const policiesOf = (role: string) => followed.filter((m) => m.node === 'demo-0' && m.role === role);
  expect([policiesOf('writer').length, policiesOf('verifier').length], 'old, bridge and new').toEqual([3, 2]);

  await eventually(async () => {
    const [group] = (await call('rules')).groups;
    const states = group.rules.map(({ name, health, state }: Record<string, string>) => [
      name,
      health,
      state,
    ]);
    // The space that is left on this machine's disk is not the cluster's doing.
    const classified = ([name]: string[]) => !name!.startsWith('PiecestoreDisk');
    expect(states.filter(classified)).toEqual(
      rules.map(({ alert }) => [alert, 'ok', 'inactive']).filter(classified),
    );
  });
  expect((await load.stop()).failures).toEqual([]);
  expect(await stopS3Load()).toBeUndefined();
});

test('a GC job that begins and ends between two scrapes shows in a graph of days', async () => {
  const { targets, fieldConfig } = dashboards
    .flatMap(({ panels }) => panels)
    .find(({ title }) => title === 'GC jobs')!;
  // Grafana's rate interval for a step of 10 minutes is that and one scrape.
  const chosen: Record<string, string> = { namespace: 'team', cluster: 'demo', __rate_interval: '11m' };
  const expr = targets![0]!.expr.replace(/\$(\w+)/g, (_, name: string) => chosen[name]!);
  const labels = 'namespace="team", store_cluster="demo", node="demo-0"';
  const input_series = [
    { series: `piecestore_gc_job_running{${labels}}`, values: '0x40' },
    { series: `piecestore_operator_gc_jobs_total{${labels}, result="done"}`, values: '0x13 1x26' },
    { series: `piecestore_operator_gc_jobs_total{${labels}, result="failed"}`, values: '0x33 1x6' },
  ];
  const words = Object.entries(fieldConfig!.defaults.mappings![0]!.options);
  const promql_expr_test = ['Idle', 'Done', 'Idle', 'Failed'].map((word, step) => ({
    expr,
    eval_time: `${10 * (step + 1)}m`,
    exp_samples: [
      { labels: '{node="demo-0"}', value: Number(words.find(([, { text }]) => text === word)![0]) },
    ],
  }));
  const file = join(temporaryDirectory(), 'test.yaml');
  writeFileSync(file, stringify({ tests: [{ interval: '1m', input_series, promql_expr_test }] }));
  const { status, output } = await promtool(['test', 'rules', file]);
  expect(status, output).toBe(0);
});
