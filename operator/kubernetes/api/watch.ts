// A local copy of one collection. It lists, then watches for one resync period, then lists again, so a
// watch that goes silent hides a change for at most that period. Rounds are spaced out, so a server
// that fails or hangs up at once sees a bounded rate of requests.
import type { Log } from '../../../common/logger.js';
import type { KubernetesApi } from './client.js';
import { pause } from './pause.js';

export interface WatchedObject {
  metadata: {
    name: string;
    namespace: string;
    uid: string;
    resourceVersion: string;
    labels?: Record<string, string>;
    deletionTimestamp?: unknown;
  };
}

interface WatchEvent<T> {
  type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK' | 'ERROR';
  object: T;
}

export interface WatchOptions<T> {
  api: KubernetesApi;
  path: string;
  log: Log;
  /** Called with the whole collection after each list and each change. */
  onChange: (objects: T[]) => void;
  resyncMs?: number;
  /** The pause after a round; it doubles while rounds end early, up to 16 times. */
  backOffMs?: number;
}

export async function watchCollection<T extends WatchedObject>(
  options: WatchOptions<T>,
  stop: AbortSignal,
): Promise<void> {
  const { resyncMs = 30_000, backOffMs = 500 } = options;
  let delayMs = backOffMs;
  do {
    const round = new AbortController();
    const end = (): void => round.abort();
    const timer = setTimeout(end, resyncMs);
    stop.addEventListener('abort', end);
    try {
      await listAndWatch(options, round.signal);
    } catch (error) {
      if (!round.signal.aborted) {
        options.log.warn({ err: error, path: options.path }, 'watch failed; will list again');
      }
    } finally {
      clearTimeout(timer);
      stop.removeEventListener('abort', end);
    }
    delayMs = round.signal.aborted ? backOffMs : Math.min(delayMs * 2, backOffMs * 16);
  } while (await pause(delayMs, stop));
}

async function listAndWatch<T extends WatchedObject>(
  { api, path, onChange }: WatchOptions<T>,
  signal: AbortSignal,
): Promise<void> {
  const list = await api.get<{ metadata: { resourceVersion: string }; items: T[] }>(path);
  if (!list) throw new Error(`Kubernetes does not serve ${path}: is the CustomResourceDefinition installed?`);
  const objects = new Map(list.items.map((object) => [object.metadata.uid, object]));
  onChange([...objects.values()]);

  const watch = `${path}${path.includes('?') ? '&' : '?'}watch=true&resourceVersion=${list.metadata.resourceVersion}`;
  for await (const { type, object } of api.stream<WatchEvent<T>>(watch, signal)) {
    // The resourceVersion has expired. The next round lists again and gets a fresh one.
    if (type === 'ERROR') return;
    if (type === 'BOOKMARK') continue;
    if (type === 'DELETED') objects.delete(object.metadata.uid);
    else objects.set(object.metadata.uid, object);
    onChange([...objects.values()]);
  }
}
