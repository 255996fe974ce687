// What the operator's chart ships for monitoring, read without Helm.

import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse, parseAllDocuments } from 'yaml';

const CHART = fileURLToPath(new URL('../../charts/piecestore-operator', import.meta.url));
const read = (...path: string[]) => readFileSync(join(CHART, ...path), 'utf8');

interface Rule {
  alert: string;
  expr: string;
  labels: Record<string, string>;
  annotations: { description: string; runbook: string; runbook_url: string };
}

export interface Panel {
  id: number;
  type: string;
  title: string;
  description?: string;
  gridPos: { x: number; y: number; w: number; h: number };
  fieldConfig?: { defaults: { unit?: string; mappings?: { options: Record<string, { text: string }> }[] } };
  targets?: { expr: string; instant: boolean; legendFormat?: string }[];
}

interface Dashboard {
  uid: string;
  panels: Panel[];
  templating: { list: { name: string; type: string; query: string }[] };
  annotations: { list: { name: string; expr: string }[] };
}

interface PodMonitor {
  selector: { matchLabels: Record<string, string> | null };
  podMetricsEndpoints: {
    port: string;
    honorLabels?: boolean;
    relabelings?: { sourceLabels: string[]; targetLabel: string }[];
  }[];
}

export const RULES = join(CHART, 'rules/alerts.yaml');
export const rules: Rule[] = parse(read('rules/alerts.yaml')).groups[0].rules;

export const dashboards: Dashboard[] = readdirSync(join(CHART, 'dashboards')).map((name) =>
  JSON.parse(read('dashboards', name)),
);

/** Loops over a list are unrolled, and whatever else is in braces is dropped. */
export function podMonitors() {
  const text = read('templates/pod-monitors.yaml')
    .replace(/{{- range (\$\w+) := list (.*?) }}(.*?){{- end }}/gs, (_, name, items: string, body: string) =>
      items
        .split(' ')
        .map((item) => body.replaceAll(`{{ ${name} }}`, item))
        .join(''),
    )
    .replace(/{{.*?}}/g, '');
  const [operator, nodes] = parseAllDocuments(text).map((document) => document.toJS().spec as PodMonitor);
  return { operator: operator!, nodes: nodes! };
}
