// A real Prometheus and promtool. Neither is ever installed or run as a service.

import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { stringify } from 'yaml';
import { findProgram } from './debian.js';
import { eventually } from './eventually.js';
import { reservePorts } from './ports.js';
import { temporaryDirectory } from './temporary-directory.js';

const ADVICE = 'These tests need prometheus and promtool on PATH, such as from `brew install prometheus`.';

const find = async (name: string) =>
  (await findProgram(name, { packages: ['prometheus'], standalone: true, advice: ADVICE })).program;

export async function promtool(words: string[], input = '') {
  const { status, stdout, stderr } = spawnSync(await find('promtool'), words, { input, encoding: 'utf8' });
  return { status, output: stdout + stderr };
}

/** For the running test. The result calls its HTTP API, and throws what that refuses. */
export async function startPrometheus(config: object) {
  const folder = temporaryDirectory();
  const ports = await reservePorts();
  const address = `127.0.0.1:${ports.first}`;
  writeFileSync(join(folder, 'config.yaml'), stringify(config, { aliasDuplicateObjects: false }));
  const flags = ['--config.file=config.yaml', '--storage.tsdb.path=data', `--web.listen-address=${address}`];
  const server = spawn(await find('prometheus'), [...flags, '--log.level=error'], {
    cwd: folder,
    stdio: 'inherit',
  });
  onTestFinished(async () => {
    if (server.kill('SIGKILL')) await once(server, 'exit');
    await ports.release();
  });
  const call = async (path: string, parameters: Record<string, string> = {}) => {
    const response = await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`);
    const { data, error } = await response.json();
    if (error) throw new Error(`${error} in ${JSON.stringify(parameters)}`);
    return data;
  };
  await eventually(() => call('query', { query: 'up' }));
  return call;
}

/** The samples of one scrape, by series as it is written there. */
export function parseScrape(text: string) {
  const lines = text.split('\n').filter((line) => line && !line.startsWith('#'));
  const split = (line: string, at = line.lastIndexOf(' ')) => [line.slice(0, at), Number(line.slice(at))];
  return Object.fromEntries(lines.map((line) => split(line))) as Record<string, number>;
}
