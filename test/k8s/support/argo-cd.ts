// Runs the manual's health check for Argo CD on a resource.

import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { run } from './tools.js';

const [, configMap] = /^```yaml\n(.*?)^```/ms.exec(readFileSync('docs/how-to/argo-cd-and-flux.md', 'utf8'));
const CHECK = parse(parse(configMap).data['resource.customizations'])['piecestore.dev/*']['health.lua'];

function toLua(value): string {
  if (value === null) return 'nil';
  if (typeof value === 'string') return `[==[${value}]==]`;
  if (typeof value !== 'object') return String(value);
  if (Array.isArray(value)) return `{ ${value.map(toLua).join()} }`;
  return `{ ${Object.entries(value)
    .map(([key, item]) => `[ ${toLua(key)} ] = ${toLua(item)}`)
    .join()} }`;
}

export function argoHealthOf(resource: object) {
  const input = `obj = ${toLua(resource)}\nlocal function check()\n${CHECK}\nend\nio.write(check().status)`;
  return run('lua5.1', ['-'], { input });
}
