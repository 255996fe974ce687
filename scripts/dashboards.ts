// Writes the operator chart's dashboards and alert rules, and the metric reference in docs/monitoring.md.

import { readFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { stringify } from 'yaml';
import { silentLog } from '../common/logger.js';
import { verifierMetrics } from '../node/metrics/verifier.js';
import { writerMetrics } from '../node/metrics/writer.js';
import { OperatorMetrics } from '../operator/metrics.js';
import { alertRules } from './dashboards/alerts.js';
import { garbageCollection } from './dashboards/garbage-collection.js';
import { oneNode } from './dashboards/node.js';
import { overview } from './dashboards/overview.js';
import { runs } from './dashboards/runs.js';
import { s3 } from './dashboards/s3.js';
import { zones } from './dashboards/zones.js';

const CHART = 'charts/piecestore-operator';
const PAGE = 'docs/monitoring.md';
const MARK = '<!-- What follows is written by scripts/dashboards.ts. -->';

interface Metric {
  name: string;
  type: string;
  help: string;
  labelNames: string[];
}

/** The metrics by their heading in the manual. Registries read their source only in a scrape, so none is needed. */
export function allMetrics(): Record<string, Metric[]> {
  const [writer = [], verifier = [], operator = []] = [
    writerMetrics(undefined as never, silentLog).registry,
    verifierMetrics(undefined as never, silentLog),
    new OperatorMetrics(silentLog).registry,
  ].map((registry) => registry.getMetricsAsArray() as unknown as Metric[]);
  const among = (metrics: Metric[]) => (metric: Metric) => metrics.some(({ name }) => name === metric.name);
  const without = (metrics: Metric[], others: Metric[]): Metric[] =>
    metrics.filter((metric) => !among(others)(metric));
  const engine = (name: string): Metric[] =>
    writer.filter((metric) => metric.name.startsWith(`piecestore_${name}_`));
  return {
    'Every process': writer.filter(among(operator)),
    'Writer and verifier': without(writer.filter(among(verifier)), operator),
    Writer: without(writer, [...verifier, ...engine('hashstore'), ...engine('catalog')]),
    'Writer: hashstore': engine('hashstore'),
    'Writer: catalog': engine('catalog'),
    Verifier: without(verifier, writer),
    Operator: without(operator, writer),
  };
}

async function page(): Promise<string> {
  const [written] = readFileSync(PAGE, 'utf8').split(MARK);
  const row = ({ name, type, labelNames, help }: Metric): string => {
    const own = labelNames.filter((label) => label !== 'namespace' && label !== 'store_cluster');
    return `| \`${name}\` | ${type} | ${own.map((label) => `\`${label}\``).join(', ')} | ${help} |`;
  };
  const sections = Object.entries(allMetrics()).flatMap(([heading, metrics]) => [
    `### ${heading}`,
    ['| name | type | labels | meaning |', '| --- | --- | --- | --- |', ...metrics.map(row)].join('\n'),
  ]);
  const options = { ...(await resolveConfig(PAGE)), filepath: PAGE };
  return format([written, MARK, ...sections].join('\n\n'), options);
}

/** The text of each generated file, by its path in the repository. */
export async function generatedFiles(): Promise<Record<string, string>> {
  const dashboards = [overview, s3, garbageCollection, runs, zones, oneNode].map((dashboard) => [
    `${CHART}/dashboards/${dashboard.uid!.replace('piecestore-', '')}.json`,
    `${JSON.stringify(dashboard, undefined, 2)}\n`,
  ]);
  return {
    ...Object.fromEntries(dashboards),
    [`${CHART}/rules/alerts.yaml`]: `# Written by scripts/dashboards.ts.\n${stringify(alertRules(), { lineWidth: 0 })}`,
    [PAGE]: await page(),
  };
}
