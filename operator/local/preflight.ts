// What `up` checks before it starts anything, so that a mistake is one line and no loop of crashing processes.

import { BlockList, isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../../common/input-error.js';
import type { Status } from '../../common/resource/status.js';
import type { LocalSettings } from './local-platform.js';
import { MAX_PORT, probePort } from './ports.js';

/** The writers of an `up` that was killed finish their requests before they let go of their ports. */
const PREDECESSOR_WAIT_MS = 60_000;

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export function checkExposure({ host, authDir }: LocalSettings): void {
  const isLoopback = host === 'localhost' || LOOPBACK.check(host, isIP(host) === 6 ? 'ipv6' : 'ipv4');
  if (isLoopback || authDir) return;
  throw new InputError(
    `--host ${host} would let other machines read and delete everything: add --auth-dir, a folder with read-token, write-token and cluster-token`,
  );
}

export async function checkPorts(
  { host, port, s3Port }: LocalSettings,
  nodes: number,
  last?: Status,
): Promise<void> {
  if (port && s3Port && Math.abs(port - s3Port) < nodes) {
    throw new InputError(`--port ${port} and --s3-port ${s3Port} overlap: each takes one port for each node`);
  }
  await checkRange({ flag: '--port', host, port }, nodes, last);
  if (s3Port) await checkRange({ flag: '--s3-port', host, port: s3Port }, nodes, last);
}

interface FirstPort {
  flag: string;
  host: string;
  port: number;
}

async function checkRange({ flag, host, port }: FirstPort, nodes: number, last?: Status): Promise<void> {
  if (port + nodes - 1 > MAX_PORT) throw new InputError(`${flag} ${port} leaves no room for ${nodes} nodes`);
  const giveUpAtMs = performance.now() + PREDECESSOR_WAIT_MS;
  for (let ordinal = 0; ordinal < nodes; ordinal++) {
    const own = port === 0 ? 0 : port + ordinal;
    const predecessor = last?.nodes[ordinal]?.writer.pid;
    for (;;) {
      const mayBeFreed = isAlive(predecessor) && performance.now() < giveUpAtMs;
      const error = await probePort(host, own);
      if (!error) break;
      if (error.code !== 'EADDRINUSE' || !mayBeFreed) {
        throw new Error(explain(error, { flag, host, port: own }));
      }
      await sleep(100);
    }
  }
}

function isAlive(pid: number | undefined): boolean {
  try {
    return pid !== undefined && process.kill(pid, 0);
  } catch {
    return false;
  }
}

function explain({ code, message }: NodeJS.ErrnoException, { flag, host, port }: FirstPort): string {
  if (code === 'EADDRINUSE') {
    return `${host}:${port} is in use: stop what holds it, or choose another ${flag}`;
  }
  if (code === 'EACCES') return `this user may not serve on port ${port}: choose a ${flag} above 1023`;
  return `cannot serve on --host ${host}: it is no address of this machine (${code ?? message})`;
}
