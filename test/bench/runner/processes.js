// The processes of a row. The load has the last core to itself, and every server shares the others.

import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const START_DEADLINE_MS = 120_000;

/** Empty where processes cannot be pinned. */
function allowedCores() {
  if (spawnSync('taskset', ['--version']).error) return [];
  const [, list] = /Cpus_allowed_list:\s*(\S+)/.exec(readFileSync('/proc/self/status', 'utf8'));
  return list.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}

const CORES = allowedCores();

function pinned(cores, command) {
  return CORES.length > 1 ? ['taskset', '--cpu-list', cores.join(), ...command] : command;
}

export function onLoadCore(command) {
  return pinned(CORES.slice(-1), command);
}

/** Starts a server that is stopped when the row ends. `until` tries a check until it passes. */
export function startServer(bench, command, { cwd, signal = 'SIGTERM' } = {}) {
  const [program, ...words] = pinned(CORES.slice(0, -1), command);
  const child = spawn(program, words, { cwd, stdio: ['ignore', 'pipe', 'pipe'] });
  const closed = once(child, 'close');
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk) => (output = (output + chunk).slice(-4000)));
  }
  const stop = () => (child.kill(signal), closed);
  bench.defer(stop);

  return {
    stop,
    async until(check) {
      for (const startMs = performance.now(); ; await sleep(200)) {
        try {
          return await check();
        } catch (cause) {
          if (child.exitCode === null && performance.now() - startMs < START_DEADLINE_MS) continue;
          throw new Error(`${command.join(' ')} did not start\n${output}`, { cause });
        }
      }
    },
  };
}

/** Below the ports that the kernel gives to connections, and above those handed out before. */
let nextPort = 20_000 + (process.pid % 100) * 100;

/** The first of some free ports in a row, on loopback. */
export async function freePorts(count = 1) {
  for (let found = 0; found < count;) {
    const probe = createServer().listen(nextPort++, '127.0.0.1');
    found = await once(probe, 'listening').then(
      () => found + 1,
      () => 0,
    );
    await once(probe.close(), 'close');
  }
  return nextPort - count;
}
