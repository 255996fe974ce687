import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { allMetrics, generatedFiles } from '../../scripts/dashboards.js';
import { dashboards, rules } from './chart.js';

const read = (file: string) => readFileSync(new URL(`../../${file}`, import.meta.url), 'utf8');

test('the dashboards, rules and metric reference are what scripts/dashboards.ts writes', async () => {
  const files = Object.entries(await generatedFiles());
  for (const [file, text] of files) expect(read(file), `${file}: run npm run generate`).toBe(text);
  expect(files.filter(([file]) => file.endsWith('.json'))).toHaveLength(dashboards.length);
});

test('every metric that a dashboard or an alert asks for is exported', () => {
  const exported = Object.values(allMetrics()).flatMap((metrics) => metrics.map(({ name }) => name));
  const asked = new Set(JSON.stringify([dashboards, rules]).match(/\b(piecestore|process)_\w+/g));
  expect([...asked].filter((name) => !exported.includes(name.replace(/_bucket$/, '')))).toEqual([]);
});

test('each alert leads to its runbook, and each runbook is of an alert', () => {
  const runbooks = [...read('docs/runbooks.md').matchAll(/^## (\w+)\n\n_(\w+)\._/gm)];
  expect(rules.map(({ annotations, labels }) => [annotations.runbook_url, labels.severity])).toEqual(
    runbooks.map(([, name, severity]) => [
      `docs/runbooks.md#${name!.toLowerCase()}`,
      severity!.toLowerCase(),
    ]),
  );
});

test('each alert still has the link under the name that release 0.1.0 gave it', () => {
  expect(rules.filter(({ annotations }) => annotations.runbook !== annotations.runbook_url)).toEqual([]);
});

describe.each(dashboards)('$uid', ({ panels, templating }) => {
  const charts = panels.filter(({ type }) => type !== 'row');

  test('each panel has an id of its own, a title, a description and a unit', () => {
    expect(new Set(panels.map(({ id }) => id)).size).toBe(panels.length);
    expect(charts.filter((p) => !p.title || !p.description || !p.fieldConfig?.defaults.unit)).toEqual([]);
  });

  test('a rate, a size or a time is never shown as a bare number', () => {
    const bare = charts.filter(
      ({ type, fieldConfig }) =>
        ['stat', 'timeseries'].includes(type) && ['none', 'short'].includes(fieldConfig!.defaults.unit!),
    );
    // A rate times the graph's step is a count.
    const measures = ({ expr }: { expr: string }) =>
      /_(bytes|seconds|ratio)(_total|_bucket)?{/.test(expr) ||
      (expr.includes('rate(') && !expr.includes('$__interval_ms'));
    expect(bare.filter(({ targets }) => targets!.some(measures)).map(({ title }) => title)).toEqual([]);
  });

  test('the panels tile the grid with no gap or overlap', () => {
    const cells = panels.flatMap(({ gridPos: { x, y, w, h } }) =>
      Array.from({ length: w * h }, (_, cell) => (y + Math.floor(cell / w)) * 24 + x + (cell % w)),
    );
    expect(cells.sort((a, b) => a - b)).toEqual(cells.map((_, index) => index));
  });

  test('every selector keeps to the chosen cluster, and every rate to the rate interval', () => {
    expect(templating.list.map(({ name }) => name).slice(0, 3)).toEqual([
      'datasource',
      'namespace',
      'cluster',
    ]);
    for (const { expr } of charts.flatMap(({ targets }) => targets!)) {
      expect(expr).not.toMatch(
        /\b(up|(piecestore|process)_\w+)\b(?!{namespace="\$namespace", store_cluster="\$cluster")/,
      );
      expect(expr).not.toMatch(/\[(?!\$__rate_interval])/);
    }
  });
});
