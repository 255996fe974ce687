// Events about our resources, as `kubectl describe` shows them.

import type { Log } from '../../../common/logger.js';
import { API_VERSION } from '../../../common/resource/store-cluster.js';
import type { ClusterEvent } from '../../platform.js';
import { OPERATOR_NAME } from '../objects/names-and-labels.js';
import type { KubernetesApi } from './client.js';
import { collectionPath, type Kind } from './paths.js';

const MAX_EVENT_LENGTH = 1024;

/** Best effort: never throws or waits. */
export function recordEvent(
  api: KubernetesApi,
  log: Log,
  about: { kind: Kind; namespace: string; name: string; uid: string },
  { type, reason, message }: ClusterEvent,
): void {
  const now = new Date().toISOString();
  const event = {
    metadata: { generateName: `${about.name}-` },
    involvedObject: { apiVersion: API_VERSION, ...about },
    source: { component: OPERATOR_NAME },
    firstTimestamp: now,
    lastTimestamp: now,
    count: 1,
    type,
    reason,
    message: message.slice(0, MAX_EVENT_LENGTH),
  };
  api
    .write('POST', collectionPath('Event', about.namespace), event)
    .catch((error: unknown) => log.warn({ err: error, reason }, 'cannot record an Event'));
}
