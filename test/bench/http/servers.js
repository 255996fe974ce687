// The contenders of the HTTP rows, each on loopback, without tokens or TLS.

import { execFile } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { systemCommand, weedCommand } from '../runner/peers.js';
import { freePorts, startServer } from '../runner/processes.js';
import { bytesOf } from './pieces.js';

export const MAIN = fileURLToPath(new URL('../../../dist/cli/main.js', import.meta.url));
const BARE_SERVER = fileURLToPath(new URL('bare-server.js', import.meta.url));

/** What `piecestore up` runs: the operator, and a writer and a verifier for each node. */
export async function startPiecestore(bench, spec, main = MAIN) {
  const cwd = bench.directory();
  const port = await freePorts(spec.nodes);
  const resource = {
    apiVersion: 'piecestore.dev/v1alpha1',
    kind: 'StoreCluster',
    metadata: { name: 'bench' },
    spec: { ...spec, compaction: { suspend: true } },
  };
  writeFileSync(join(cwd, 'cluster.json'), JSON.stringify(resource));
  const command = (...words) => promisify(execFile)(process.execPath, [main, ...words], { cwd });
  const up = [process.execPath, main, 'up', '-f', 'cluster.json', '--port', String(port)];
  let server;
  const start = () => {
    server = startServer(bench, up, { cwd });
    return server.until(() => command('apply', '-f', 'cluster.json', '--timeout', '1m'));
  };
  await start();
  const stop = () => server.stop();
  return { origin: `http://127.0.0.1:${port}`, path: '/v1/pieces/%064d', cwd, command, start, stop };
}

/**
 * A master and a volume server for each copy. The ids are assigned beforehand and all in one volume, so its
 * clients never ask the master, and its writes share their syncs.
 */
export async function startSeaweedFS(bench, copies) {
  const start = async (role, ...flags) => {
    const port = await freePorts(2);
    const address = ['-ip=127.0.0.1', '-ip.bind=127.0.0.1', `-port=${port}`, `-port.grpc=${port + 1}`];
    const command = [...weedCommand(), '-logtostderr=true', role, ...address, ...flags];
    return { port, ...startServer(bench, command, { cwd: bench.directory(), signal: 'SIGKILL' }) };
  };
  const master = await start('master', '-mdir=.', '-peers=none', '-telemetry=false');
  for (let copy = 0; copy < copies; copy++) {
    await start('volume', '-dir=.', '-max=1', `-master=127.0.0.1:${master.port}.${master.port + 1}`);
  }
  const ask = async (path) => {
    const url = `http://127.0.0.1:${master.port}${path}&replication=00${copies - 1}`;
    const answer = await (await fetch(url)).json();
    if (answer.error) throw new Error(answer.error);
    return answer;
  };
  await master.until(() => ask('/vol/grow?count=1'));
  const { url, fid } = await master.until(() => ask('/dir/assign?count=100000000'));
  return { origin: `http://${url}`, path: `/${fid}_%d`, durably: '?fsync=true' };
}

/** Pieces 1 to `count` as files, for the two servers that store nothing. */
export function writeFiles(bench, count, sizeBytes) {
  const folder = bench.directory();
  for (let number = 1; number <= count; number++) {
    writeFileSync(join(folder, String(number)), bytesOf(number, sizeBytes));
  }
  return folder;
}

export async function startBareNode(bench, files) {
  const port = await freePorts();
  return fileServer(startServer(bench, [process.execPath, BARE_SERVER, files, String(port)]), port);
}

export async function startNginx(bench, files) {
  const [prefix, port] = [bench.directory(), await freePorts()];
  mkdirSync(join(prefix, 'temporary'));
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  writeFileSync(
    join(prefix, 'nginx.conf'),
    `daemon off; user ${userInfo().username}; pid nginx.pid; worker_processes 1;
    events {}
    http {
      access_log off; sendfile on; keepalive_requests 100000000;
      ${temporary.map((name) => `${name}_temp_path temporary;`).join(' ')}
      server { listen 127.0.0.1:${port}; root "${files}"; }
    }`,
  );
  const command = [...systemCommand('nginx'), '-p', prefix, '-c', 'nginx.conf', '-e', 'stderr'];
  return fileServer(startServer(bench, command), port);
}

async function fileServer(server, port) {
  const origin = `http://127.0.0.1:${port}`;
  await server.until(async () => (await fetch(`${origin}/1`)).arrayBuffer());
  return { origin, path: '/%d', readOnly: true };
}
