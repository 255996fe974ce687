// A run comes from the manifest, as an entry of `spec.runs`, or from a command, as an annotation that holds such an
// entry in JSON. `kubectl apply` replaces a custom resource's list whole, but leaves others' annotations alone. So
// neither owner can remove the other's runs.

import { InputError } from '../input-error.js';
import { parseTimestamp } from '../units/timestamp.js';
import { RUN_ANNOTATION } from './resource-client.js';
import { type Run, runSchema } from './spec.js';
import type { StoreCluster } from './store-cluster.js';

export interface OwnedRun {
  name: string;
  owner: 'manifest' | 'command';
  /** A guess, if it has a `problem`. */
  kind: 'compaction' | 'restore';
  /** Absent if it has a `problem`. */
  run?: Run;
  problem?: string;
}

/** The manifest's runs in its order, and then the commands' by name. Of two with one name, the first counts. */
export function runsOf({ metadata, spec }: StoreCluster): OwnedRun[] {
  const runs = (spec.runs ?? []).map((run) => checked(run.name, 'manifest', () => run));
  for (const [key, value] of Object.entries(metadata.annotations ?? {}).sort()) {
    if (!key.startsWith(RUN_ANNOTATION)) continue;
    const name = key.slice(RUN_ANNOTATION.length);
    runs.push(checked(name, 'command', () => parseAnnotation(name, value)));
  }
  return runs.filter(({ name }, index) => runs.findIndex((run) => run.name === name) === index);
}

/** Throws an InputError that names the cause. Whether `to` lies in the future is known only when the run is due. */
export function checkRun({ at, compaction, restore }: Run): void {
  if (!compaction === !restore) throw new InputError('a run needs either compaction or restore');
  const { prefix, since, to, exact } = restore ?? {};
  const [atMs, , toMs] = [at, since, to].map((time) =>
    time === undefined ? undefined : parseTimestamp(time),
  );
  if (since !== undefined && to !== undefined) throw new InputError('a restore takes since or to, not both');
  if (exact && (to === undefined || prefix === undefined)) {
    throw new InputError('exact needs to and a prefix');
  }
  if (atMs !== undefined && toMs !== undefined && toMs > atMs) {
    throw new InputError(`a restore at ${at} cannot go back to ${to}, which is later`);
  }
}

function checked(name: string, owner: OwnedRun['owner'], read: () => Run): OwnedRun {
  let kind: OwnedRun['kind'] = 'compaction';
  try {
    const run = read();
    if (run.restore) kind = 'restore';
    checkRun(run);
    return { name, owner, kind, run };
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    return { name, owner, kind, problem: error.message };
  }
}

function parseAnnotation(name: string, json: string): Run {
  try {
    return runSchema.parse({ ...(JSON.parse(json) as object), name });
  } catch {
    throw new InputError(
      `the annotation ${RUN_ANNOTATION}${name} does not hold an entry of spec.runs in JSON`,
    );
  }
}
