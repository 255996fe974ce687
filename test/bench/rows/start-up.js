// Commands from start to end, against a running cluster. Each must stay within three times `node -e 0`.

import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MAIN, startPiecestore } from '../http/servers.js';

const COMMANDS = {
  help: '--help',
  plan: 'policy plan versions=1 ttl=1d',
  put: 'put file name',
  get: 'get name copy',
  ls: 'ls',
  status: 'status',
  apply: 'apply -f cluster.json',
  compact: 'compact',
};

export const rows = Object.entries(COMMANDS).map(([name, line]) => ({
  name: `start-${name}`,
  title: `The command: ${line}`,
  unit: 'ms',
  lowerIsBetter: true,
  targets: { 'node -e 0': 3 },
  rounds: 21,
  async setUp(bench) {
    const { cwd, origin, command } = await startPiecestore(bench, { nodes: 1 });
    writeFileSync(join(cwd, 'file'), 'content');
    await command('put', 'file', 'name', '--url', origin);
    const timeMs = (...words) => {
      const startMs = performance.now();
      const { status, stderr } = spawnSync(process.execPath, words, { cwd, env: { PIECESTORE_URL: origin } });
      if (status !== 0) throw new Error(`${line} failed: ${stderr}`);
      return performance.now() - startMs;
    };
    return { piecestore: () => timeMs(MAIN, ...line.split(' ')), 'node -e 0': () => timeMs('-e', '0') };
  },
}));
