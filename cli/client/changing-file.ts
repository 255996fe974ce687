// A file that is written to while it is read gives a mix of old and new bytes, which no checksum can reveal. So its
// inode, size and times are compared before and after.

import { type BigIntStats, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { PiecestoreError } from './errors.js';

/** File times advance in steps: of the kernel's clock, or of up to two seconds on some file systems. */
const TIME_STEP_MS = { fine: 20, coarse: 2000 };

interface ExpectedFileState {
  /** The size that the caller has seen, and announced. */
  size?: number;
  /** Only a range is read, so the file may be appended to. */
  mayGrow?: boolean;
}

/**
 * Passes on the chunks of the file at `path`, and throws before their end if that file has changed. Nothing
 * may have been read yet. A pipe or a device is not checked.
 */
export async function* failIfChanged<T extends Uint8Array | string>(
  path: string,
  chunks: AsyncIterable<T>,
  { size, mayGrow = false }: ExpectedFileState = {},
): AsyncGenerator<T> {
  const absolute = resolve(path);
  const before = statOf(absolute);
  if (!before?.isFile()) {
    yield* chunks;
    return;
  }
  if (size !== undefined && size !== Number(before.size)) throw fileChanged(path);
  const check = (): void => {
    if (!isUnchanged(before, statOf(absolute), mayGrow)) throw fileChanged(path);
  };

  await waitForTimestampTick(before);
  let readBytes = 0;
  for await (const chunk of chunks) {
    readBytes += chunk.length;
    if (readBytes > before.size) check();
    yield chunk;
  }
  check();
}

export function fileChanged(path: string): PiecestoreError {
  return new PiecestoreError(`${path} changed while it was read; nothing was stored`);
}

function isUnchanged(before: BigIntStats, after: BigIntStats | undefined, mayGrow: boolean): boolean {
  // The files of /proc claim to be empty, and have new times whenever they are looked at.
  if (before.size === 0n && after?.size === 0n) return true;
  if (after?.dev !== before.dev || after.ino !== before.ino) return false;
  if (after.size !== before.size) return mayGrow && after.size > before.size;
  // A writer can put the modification time back, but not the change time.
  return after.mtimeNs === before.mtimeNs && after.ctimeNs === before.ctimeNs;
}

/** Waits until the file's times are one tick old. A write within the same tick would not change them. */
async function waitForTimestampTick({ ctimeMs, ctimeNs }: BigIntStats): Promise<void> {
  const stepMs = ctimeNs % 1_000_000_000n === 0n ? TIME_STEP_MS.coarse : TIME_STEP_MS.fine;
  const ageMs = Date.now() - Number(ctimeMs);
  if (Math.abs(ageMs) < stepMs) await sleep(stepMs - ageMs);
}

/** Undefined on any error, which the code that reads the file will report. */
function statOf(path: string): BigIntStats | undefined {
  try {
    return statSync(path, { bigint: true });
  } catch {
    return undefined;
  }
}
