// Hands histories to Porcupine, by way of the Go program in checker/.

import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { onTestFinished } from 'vitest';
import { cached } from '../../support/cache.js';

const SOURCE = fileURLToPath(new URL('checker', import.meta.url));

/** The value of a name that was deleted or never written. */
export const ABSENT = '';

export interface Operation {
  client: number;
  kind: 'read' | 'write';
  /** What was read, or was to be written. */
  value: string;
  /** The value that a conditional write requires. */
  onlyIf?: string;
  /** A write whose outcome is unknown may take effect at any later time, or never. */
  outcome: 'done' | 'refused' | 'unknown';
  /** By a counter that all clients share. */
  startedAt: number;
  endedAt: number;
}

const run = promisify(execFile);

async function buildChecker() {
  const hash = createHash('sha256');
  for (const name of readdirSync(SOURCE).sort()) hash.update(readFileSync(join(SOURCE, name)));
  const folder = await cached(`porcupine-${hash.digest('hex').slice(0, 12)}`, async (into) => {
    const options = { cwd: SOURCE, env: { ...process.env, CGO_ENABLED: '0' } };
    await run('go', ['build', '-buildvcs=false', '-o', join(into, 'checker')], options).catch((cause) => {
      throw new Error('Porcupine could not be built. It needs Go, and its module proxy.', { cause });
    });
  });
  return join(folder, 'checker');
}

/** Returns the names whose histories are not linearizable. If the test fails, a drawing of each is kept. */
export async function illegalNames(histories: Record<string, Operation[]>) {
  const drawings = mkdtempSync(join(tmpdir(), 'porcupine-'));
  onTestFinished(({ task }) => {
    if (task.result?.state === 'fail') console.error(`Any illegal history is drawn in ${drawings}`);
    else rmSync(drawings, { recursive: true });
  });
  const checking = run(await buildChecker(), [drawings]);
  checking.child.stdin!.end(JSON.stringify(histories));
  const verdicts = Object.entries<string>(JSON.parse((await checking).stdout));
  const undecided = verdicts.find(([, verdict]) => verdict === 'Unknown');
  if (undecided) throw new Error(`Porcupine ran out of time on ${undecided[0]}`);
  return verdicts.flatMap(([name, verdict]) => (verdict === 'Ok' ? [] : name));
}
