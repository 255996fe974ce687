// `--wait`: polls the resource, and shows what is being waited for. In a pipe it prints each line once.

import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../common/logger.js';
import type { RequestProgress, ResourceClient } from '../../common/resource/resource-client.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import { humanDuration } from './format.js';
import { note, print, showLive } from './output.js';
import { bar, isInteractive } from './progress.js';

const FIRST_POLL_MS = 50;
const SLOWEST_POLL_MS = 1000;
/** Long enough for an API server to restart. */
const UNREADABLE_FOR_MS = 120_000;
const MAX_REMEMBERED_LINES = 1000;

export interface WaitFlags {
  wait?: boolean;
  timeout?: number;
}

/** Returns the resource as it was when the work was done. */
export async function waitUntilDone(
  access: ResourceClient,
  progressOf: (resource: StoreCluster) => RequestProgress,
  timeoutMs = Infinity,
): Promise<StoreCluster> {
  const startMs = performance.now();
  let readAtMs = startMs;
  const shown = new Set<string>();
  try {
    for (let pauseMs = FIRST_POLL_MS; ; pauseMs = Math.min(pauseMs * 1.2, SLOWEST_POLL_MS)) {
      let progress: RequestProgress;
      try {
        const resource = await access.get();
        readAtMs = performance.now();
        progress = progressOf(resource);
        if (progress.state === 'done') {
          showLive();
          await print(`storecluster/${resource.metadata.name}: ${progress.message}`);
          return resource;
        }
      } catch (error) {
        if (performance.now() - readAtMs > UNREADABLE_FOR_MS) throw error;
        progress = { state: 'waiting', message: messageOf(error) };
      }

      const { state, message, fraction } = progress;
      const elapsedMs = performance.now() - startMs;
      if (state === 'failed') throw new Error(message);
      if (state === 'stalled') throw new Error(`stalled: ${message}`);
      if (elapsedMs >= timeoutMs) throw new Error(`timed out, and the request stands: ${message}`);
      const line = fraction === undefined ? message : `${bar(fraction)} ${message}`;
      if (isInteractive()) showLive(liveLine(progress, elapsedMs));
      else if (!shown.has(line)) note(line);
      if (shown.size === MAX_REMEMBERED_LINES) shown.clear();
      shown.add(line);
      await sleep(Math.min(pauseMs, timeoutMs - elapsedMs));
    }
  } finally {
    showLive();
  }
}

function liveLine({ message, fraction }: RequestProgress, elapsedMs: number): string {
  if (fraction === undefined) return `${humanDuration(elapsedMs)}: ${message}`;
  const left = fraction > 0 ? `, ${humanDuration((elapsedMs * (1 - fraction)) / fraction)} left` : '';
  return `${bar(fraction)} ${humanDuration(elapsedMs)}${left}: ${message}`;
}
