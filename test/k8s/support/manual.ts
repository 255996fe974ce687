// Runs the commands of the manual as they are written, in a folder with copies of what they use.

import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { REPOSITORY, run } from './tools.js';

/** The shell blocks under the heading, or those of the whole page. */
function blocksOf(page: string, heading?: string) {
  const text = readFileSync(`docs/${page}.md`, 'utf8');
  const section = heading ? text.split(/^##+ /m).find((one) => one.startsWith(`${heading}\n`)) : text;
  const blocks = [...(section ?? '').matchAll(/^```sh\n(.*?)^```/gms)].map(([, block]) => block);
  if (blocks.length === 0) throw new Error(`docs/${page}.md has no commands under "${heading ?? page}"`);
  return blocks;
}

export const commandsOf = (heading: string) => blocksOf('kubernetes', heading);
export const howTo = (page: string, heading?: string) => blocksOf(`how-to/${page}`, heading);

/** `checkout` is where the charts and manifests come from. */
export function useShell(namespace: string, name: string, checkout = '.') {
  const cwd = mkdtempSync(join(tmpdir(), 'piecestore-manual-'));
  afterAll(() => rmSync(cwd, { recursive: true }));
  for (const path of ['charts', 'manifests', 'LICENSE'])
    cpSync(join(checkout, path), join(cwd, path), { recursive: true });
  const env = { REPOSITORY, TAG: 'test', NAMESPACE: namespace, NAME: name };
  return (commands: string | string[], { signal = undefined, ...variables } = {}) =>
    run('bash', ['-euo', 'pipefail', '-c', [commands].flat().join('')], {
      cwd,
      signal,
      env: { ...env, ...variables },
    });
}
