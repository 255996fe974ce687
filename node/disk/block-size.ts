// The unit in which a file system counts its blocks. That is `frsize`, but Node gives only `bsize`, the best size for a
// transfer. The two differ on FUSE file systems: virtiofs has 4 KiB and 1 MiB.

import { execFile } from 'node:child_process';
import type { StatsFs } from 'node:fs';
import { promisify } from 'node:util';

const FUSE_MAGIC = 0x65735546;
const USUAL_BLOCK_BYTES = 4096;
const STAT_TIMEOUT_MS = 5000;

/** By directory. A process has one volume. */
const asked = new Map<string, number>();

/** Where `frsize` cannot be had it takes the usual one, which may count too little room but not too much. */
export async function blockBytesOf(
  { type, bsize }: Pick<StatsFs, 'type' | 'bsize'>,
  directory: string,
): Promise<number> {
  if (type !== FUSE_MAGIC || bsize <= USUAL_BLOCK_BYTES) return bsize;
  const blockBytes = asked.get(directory) ?? (await askStat(directory)) ?? USUAL_BLOCK_BYTES;
  asked.set(directory, blockBytes);
  return blockBytes;
}

function askStat(directory: string): Promise<number | undefined> {
  return promisify(execFile)('stat', ['-f', '-c', '%S', '--', directory], { timeout: STAT_TIMEOUT_MS }).then(
    ({ stdout }) => Number(stdout) || undefined,
    () => undefined,
  );
}
