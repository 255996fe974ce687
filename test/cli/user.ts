import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import type { LocalCluster } from '../support/local-cluster.js';
import { piecestore, type RunOptions } from './run-command.js';

export function writeTree(root: string, files: Record<string, string | Buffer>) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
  }
}

/** Someone who works in the cluster's folder, with its URL and token in their environment. */
export function userOf(cluster: LocalCluster) {
  const shell = (options: RunOptions = {}) => ({
    cwd: cluster.folder,
    ...options,
    env: { PIECESTORE_URL: cluster.urls(1)[0]!, PIECESTORE_TOKEN: cluster.token ?? '', ...options.env },
  });
  const run = (words: string[], options?: RunOptions) => piecestore(words, shell(options));
  /** Of a command that must succeed. */
  const output = async (words: string[], options?: RunOptions) => {
    const { code, stdout, stderr } = await run(words, options);
    expect(code, stderr).toBe(0);
    return stdout.trimEnd();
  };
  const json = async (words: string[]) => JSON.parse(await output([...words, '-o', 'json']));
  return { shell, run, output, json };
}
