// Writes the operator chart's dashboards and alert rules, and the metric reference in docs/monitoring.md. Run it
// after a build.

import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { stringify } from 'yaml';
import { silentLog } from '../dist/common/log.js';
import { verifierMetrics } from '../dist/node/metrics/verifier.js';
import { writerMetrics } from '../dist/node/metrics/writer.js';
import { OperatorMetrics } from '../dist/operator/metrics.js';
import { alertRules } from './dashboards/alerts.js';
import { garbageCollection } from './dashboards/garbage-collection.js';
import { oneNode } from './dashboards/node.js';
import { overview } from './dashboards/overview.js';

const CHART = 'charts/piecestore-operator';
const PAGE = 'docs/monitoring.md';
const MARK = '<!-- What follows is written by scripts/dashboards.js. -->';

const pathOf = (file) => fileURLToPath(new URL(`../${file}`, import.meta.url));

/** By the heading that they stand under. A registry asks nothing of its source until it is scraped. */
export function allMetrics() {
  const [writer, verifier, operator] = [
    writerMetrics(undefined, silentLog).registry,
    verifierMetrics(undefined, silentLog),
    new OperatorMetrics(silentLog).registry,
  ].map((registry) => registry.getMetricsAsArray());
  const among = (metrics) => (metric) => metrics.some(({ name }) => name === metric.name);
  const without = (metrics, others) => metrics.filter((metric) => !among(others)(metric));
  const engine = (name) => writer.filter((metric) => metric.name.startsWith(`piecestore_${name}_`));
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

async function page() {
  const [written] = readFileSync(pathOf(PAGE), 'utf8').split(MARK);
  const row = ({ name, type, labelNames, help }) => {
    const own = labelNames.filter((label) => label !== 'namespace' && label !== 'store_cluster');
    return `| \`${name}\` | ${type} | ${own.map((label) => `\`${label}\``).join(', ')} | ${help} |`;
  };
  const sections = Object.entries(allMetrics()).flatMap(([heading, metrics]) => [
    `### ${heading}`,
    ['| name | type | labels | meaning |', '| --- | --- | --- | --- |', ...metrics.map(row)].join('\n'),
  ]);
  const options = { ...(await resolveConfig(pathOf(PAGE))), filepath: PAGE };
  return format([written, MARK, ...sections].join('\n\n'), options);
}

/** The text of each generated file, by its path in the repository. */
export async function generatedFiles() {
  const dashboards = [overview, garbageCollection, oneNode].map((dashboard) => [
    `${CHART}/dashboards/${dashboard.uid.replace('piecestore-', '')}.json`,
    `${JSON.stringify(dashboard, undefined, 2)}\n`,
  ]);
  return {
    ...Object.fromEntries(dashboards),
    [`${CHART}/rules/alerts.yaml`]: `# Written by scripts/dashboards.js.\n${stringify(alertRules(), { lineWidth: 0 })}`,
    [PAGE]: await page(),
  };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  for (const [file, text] of Object.entries(await generatedFiles())) writeFileSync(pathOf(file), text);
}
