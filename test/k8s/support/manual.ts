// Runs the commands of docs/kubernetes.md as they are written, in a folder with copies of what they use.

import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { REPOSITORY, run } from './tools.js';

const MANUAL = readFileSync('docs/kubernetes.md', 'utf8');

/** The shell blocks under the heading. */
export function commandsOf(heading: string) {
  const section = MANUAL.split(/^##+ /m).find((text) => text.startsWith(`${heading}\n`)) ?? '';
  const blocks = [...section.matchAll(/^```sh\n(.*?)^```/gms)].map(([, block]) => block);
  if (blocks.length === 0) throw new Error(`the manual has no commands under "${heading}"`);
  return blocks;
}

export function useShell(namespace: string, name: string) {
  const cwd = mkdtempSync(join(tmpdir(), 'piecestore-manual-'));
  afterAll(() => rmSync(cwd, { recursive: true }));
  for (const path of ['charts', 'manifests', 'LICENSE']) cpSync(path, join(cwd, path), { recursive: true });
  const env = { REPOSITORY, TAG: 'test', NAMESPACE: namespace, NAME: name };
  return (commands: string | string[], { signal = undefined, ...variables } = {}) =>
    run('bash', ['-euo', 'pipefail', '-c', [commands].flat().join('')], {
      cwd,
      signal,
      env: { ...env, ...variables },
    });
}
