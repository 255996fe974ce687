// Writes manifests/operator.yaml from the operator's chart with its default values. Needs helm on the PATH.

import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

export const MANIFEST = fileURLToPath(new URL('../manifests/operator.yaml', import.meta.url));
const CHART = fileURLToPath(new URL('../charts/piecestore-operator', import.meta.url));
const ABOUT_HELM = /^(# Source: .*| *helm\.sh\/chart: .*| *app\.kubernetes\.io\/managed-by: Helm|)$/;

export function operatorManifest() {
  const flags = ['--namespace=piecestore-system', '--set=crd.install=false', '--kube-version=1.30.0'];
  const rendered = execFileSync('helm', ['template', 'piecestore', CHART, ...flags], { encoding: 'utf8' });
  const lines = rendered.split('\n').filter((line) => !ABOUT_HELM.test(line));
  return ['# Written by scripts/manifests.js.', ...lines, ''].join('\n');
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(MANIFEST, operatorManifest());
