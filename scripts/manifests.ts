// Writes manifests/operator.yaml from the operator's chart with its default values. Needs helm on the PATH.

import { execFileSync } from 'node:child_process';

export const MANIFEST = 'manifests/operator.yaml';
const CHART = 'charts/piecestore-operator';
const ABOUT_HELM = /^(# Source: .*| *helm\.sh\/chart: .*| *app\.kubernetes\.io\/managed-by: Helm|)$/;

export function operatorManifest(): string {
  const flags = ['--namespace=piecestore-system', '--set=crd.install=false', '--kube-version=1.30.0'];
  const rendered = execFileSync('helm', ['template', 'piecestore', CHART, ...flags], { encoding: 'utf8' });
  const lines = rendered.split('\n').filter((line) => !ABOUT_HELM.test(line));
  return ['# Written by scripts/manifests.ts.', ...lines, ''].join('\n');
}
