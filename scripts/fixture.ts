// `npm run fixture NAME`: has this build write a small data folder, with something of every kind in every
// state, as test/fixtures/volumes/NAME.tar.gz. Run it once for a release that changes a format.

import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

const MAIN = resolve('dist/cli/main.js');
const PORT = 7979;

const archive = resolve(`test/fixtures/volumes/${process.argv[2]}.tar.gz`);
if (!process.argv[2] || existsSync(archive)) throw new Error('name a fixture that does not exist yet');
const cwd = mkdtempSync(join(tmpdir(), 'piecestore-fixture-'));
const env = { ...process.env, PIECESTORE_URL: `http://127.0.0.1:${PORT}` };
const piecestore = (words: string, input?: string): string =>
  execFileSync(process.execPath, [MAIN, ...words.split(' ')], { cwd, env, input, encoding: 'utf8' }).trim();

const spec = { gc: { policy: 'versions = 2', trashDays: 3650 }, compaction: { suspend: true } };
writeFileSync(
  join(cwd, 'cluster.json'),
  JSON.stringify({
    apiVersion: 'piecestore.dev/v1alpha1',
    kind: 'StoreCluster',
    metadata: { name: 'demo' },
    spec,
  }),
);
piecestore('apply -f cluster.json');
const up = spawn(process.execPath, [MAIN, 'up', '--port', String(PORT)], {
  cwd,
  stdio: ['ignore', 'pipe', 'ignore'],
});
try {
  await new Promise<void>((serving) =>
    up.stdout.on('data', (text: Buffer) => text.includes('is serving on') && serving()),
  );
  piecestore('restore --wait');
  for (const text of ['first', 'second', 'third'])
    piecestore('put - history --content-type text/plain', text);
  piecestore('put - large', 'a block and more '.repeat(20_000));
  piecestore('put - lasting --expires 9999-01-01T00:00:00Z', 'lasting');
  piecestore('put - expired --ttl 1s', 'expired');
  const keys = { kept: piecestore('put -', 'a piece'), deleted: piecestore('put -', 'a deleted piece') };
  piecestore(`rm ${keys.deleted}`);
  const link = new URL(piecestore('share history')).pathname;
  piecestore('compact --wait');

  // What follows is left as a crash leaves it: only in the write-ahead log, and past the hashstore's checkpoint.
  piecestore('put - unflushed', 'unflushed');
  const { writer } = JSON.parse(piecestore('status -o json')).status.nodes[0];
  process.kill(writer.pid, 'SIGKILL');
  writeFileSync(join(cwd, 'contents.json'), JSON.stringify({ keys, link }));
} finally {
  up.kill();
  await once(up, 'close');
}
execFileSync('tar', ['-czf', archive, '--owner=0', '--group=0', '.piecestore', 'contents.json'], { cwd });
rmSync(cwd, { recursive: true });
