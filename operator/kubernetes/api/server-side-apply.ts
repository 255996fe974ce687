// Server-side apply that writes only when the wanted object, or the live one, differs from the last time.
// It remembers what it applied, since the server's defaults and normal forms make the two hard to compare.

import type { V1ObjectMeta } from '@kubernetes/client-node';
import { InputError } from '../../../common/input-error.js';
import {
  type DesiredObject,
  INSTANCE_LABEL,
  MANAGED_BY_LABEL,
  OPERATOR_NAME,
} from '../objects/names-and-labels.js';
import type { KubernetesApi } from './client.js';
import { objectPath } from './paths.js';

export interface LiveObject {
  metadata?: V1ObjectMeta;
}

export class ServerSideApplier {
  readonly #api: KubernetesApi;
  readonly #applied = new Map<string, string>();

  constructor(api: KubernetesApi) {
    this.#api = api;
  }

  /** Throws InputError if the name is taken by an object that is not this cluster's. */
  async fetch<T extends LiveObject>(wanted: DesiredObject): Promise<T | undefined> {
    const live = await this.#api.get<T>(pathOf(wanted));
    if (live && !isOurs(live, wanted)) {
      throw new InputError(
        `the ${wanted.kind} ${wanted.metadata.name} belongs to something else: remove it, or give the StoreCluster another name`,
      );
    }
    return live;
  }

  async apply(wanted: DesiredObject, live: LiveObject | undefined): Promise<void> {
    const path = pathOf(wanted);
    if (live && this.#applied.get(path) === fingerprint(wanted, live)) return;
    const result = await this.#api.write<LiveObject>(
      'APPLY',
      `${path}?fieldManager=${OPERATOR_NAME}&force=true`,
      wanted,
    );
    this.#applied.set(path, fingerprint(wanted, result));
  }

  /** An object of that name that is not this cluster's is left alone. */
  async remove(unwanted: DesiredObject): Promise<void> {
    const live = await this.#api.get<LiveObject>(pathOf(unwanted));
    if (!live || !isOurs(live, unwanted) || live.metadata?.deletionTimestamp) return;
    await this.#api.write('DELETE', pathOf(unwanted), { preconditions: { uid: live.metadata?.uid } });
  }
}

export function pathOf({ kind, metadata }: DesiredObject): string {
  return objectPath(kind, metadata.namespace, metadata.name);
}

function isOurs(live: LiveObject, wanted: DesiredObject): boolean {
  return [INSTANCE_LABEL, MANAGED_BY_LABEL].every(
    (label) => live.metadata?.labels?.[label] === wanted.metadata.labels?.[label],
  );
}

/** The generation, where a kind has one, does not move with the status. */
function fingerprint(wanted: DesiredObject, { metadata }: LiveObject): string {
  return JSON.stringify([wanted, metadata?.uid, metadata?.generation ?? metadata?.resourceVersion]);
}
