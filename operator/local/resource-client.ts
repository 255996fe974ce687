// How the cluster commands reach the StoreCluster of a data folder, with or without `up`.

import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { InputError } from '../../common/input-error.js';
import type { ClusterManifest } from '../../common/resource/manifest.js';
import { type ResourceClient, RUN_ANNOTATION } from '../../common/resource/resource-client.js';
import type { Run, Spec } from '../../common/resource/spec.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import { parseTimestamp } from '../../common/units/timestamp.js';
import { DataFolder } from './data-folder.js';

export function localResourceClient(data: string): ResourceClient {
  const folder = new DataFolder(data);
  const existing = (resource: StoreCluster | undefined): StoreCluster => {
    if (resource) return resource;
    throw new Error(`there is no cluster in ${data}: start one with \`piecestore up\`, or give its --data`);
  };
  const edit = async (change: (kept: StoreCluster) => StoreCluster): Promise<StoreCluster> => {
    const trusted = await folder.isRunning();
    // Check first, since taking the edit lock would create the folder of a mistyped --data.
    existing(await folder.read({ trusted }));
    return folder.edit((kept) => change(existing(kept)), { trusted });
  };
  return {
    async get() {
      const running = await folder.isRunning();
      const resource = existing(await folder.read({ trusted: running }));
      if (running) return resource;
      return { ...resource, status: (await import('./idle-status.js')).stoppedStatus(resource, data) };
    },
    patchSpec: (patch) => edit((kept) => withSpec(kept, merge(kept.spec, patch) as Spec)),
    annotate: (patch) =>
      edit((kept) => {
        const annotations = merge(kept.metadata.annotations, patch) as Record<string, string>;
        return { ...kept, metadata: { ...kept.metadata, annotations } };
      }),
  };
}

/** `file` may be `-`, for standard input. */
export async function readManifest(file: string): Promise<ClusterManifest> {
  const { MAX_MANIFEST_BYTES, parseManifest } = await import('../../common/resource/manifest.js');
  const chunks: Buffer[] = [];
  let sizeBytes = 0;
  try {
    for await (const chunk of (file === '-'
      ? process.stdin
      : createReadStream(file)) as AsyncIterable<Buffer>) {
      chunks.push(chunk);
      if ((sizeBytes += chunk.length) > MAX_MANIFEST_BYTES) break;
    }
  } catch (error) {
    throw Object.assign(error as Error, { path: file, exitCode: 2 });
  }
  const manifest = parseManifest(Buffer.concat(chunks), file === '-' ? 'standard input' : file);
  const { nodes, replicationFactor = 1 } = manifest.spec;
  if (nodes < replicationFactor) {
    throw new InputError(
      `spec.nodes: ${nodes} is below spec.replicationFactor, which is ${replicationFactor}: each copy needs a node`,
    );
  }
  return manifest;
}

export async function applyManifest(
  folder: DataFolder,
  manifest: ClusterManifest,
): Promise<{ resource: StoreCluster; changed: boolean }> {
  let changed = false;
  const resource = await folder.edit(async (kept) => {
    const applied = await withManifest(folder, kept, manifest);
    changed = applied !== kept;
    return applied;
  });
  return { resource, changed };
}

/** What applying the manifest would store, which is `kept` itself if nothing changes. Throws InputError. */
export async function withManifest(
  folder: DataFolder,
  kept: StoreCluster | undefined,
  { name, spec }: ClusterManifest,
): Promise<StoreCluster> {
  const { API_VERSION } = await import('../../common/resource/store-cluster.js');
  const owners = kept ? [kept.metadata.name] : (await folder.volumes()).map(({ cluster }) => cluster);
  if (owners.length > 0 && !owners.includes(name)) {
    throw new InputError(
      `${folder.path} holds the cluster ${owners[0]}, not ${name}: change metadata.name, or give another --data`,
    );
  }
  for (const run of spec.runs ?? []) checkAgainst(kept, run);
  if (kept) return withSpec(kept, withPastRequests(spec, kept.spec));
  const metadata = { name, uid: randomUUID(), generation: 1 };
  return { apiVersion: API_VERSION, kind: 'StoreCluster', metadata, spec };
}

function checkAgainst(kept: StoreCluster | undefined, run: Run): void {
  const refuse = (problem: string): never => {
    throw new InputError(`spec.runs: ${run.name} ${problem}`);
  };
  const before = kept?.spec.runs?.find(({ name }) => name === run.name);
  if (before) {
    if (!isDeepStrictEqual(before, run)) refuse('cannot be edited: give the changed run a new name');
  } else if (kept?.metadata.annotations?.[RUN_ANNOTATION + run.name] !== undefined) {
    refuse("is the name of a command's run: choose another");
  } else if (run.at === undefined && run.restore?.to && parseTimestamp(run.restore.to) > Date.now()) {
    refuse(`cannot go back to ${run.restore.to}, which is in the future`);
  }
}

function withSpec(kept: StoreCluster, spec: Spec): StoreCluster {
  if (isDeepStrictEqual(spec, kept.spec)) return kept;
  return { ...kept, metadata: { ...kept.metadata, generation: kept.metadata.generation + 1 }, spec };
}

/** As with kubectl, a manifest without `requestedAt` keeps the one that `piecestore compact` or `restore` set. */
function withPastRequests(spec: Spec, kept: Spec): Spec {
  const keepsRequest = (part: 'compaction' | 'restore'): boolean =>
    spec[part].requestedAt === undefined && Date.parse(kept[part].requestedAt ?? '') <= Date.now();
  const { requestedAt } = kept.compaction;
  return {
    ...spec,
    compaction: keepsRequest('compaction') ? { ...spec.compaction, requestedAt } : spec.compaction,
    restore: keepsRequest('restore') ? kept.restore : spec.restore,
  };
}

function merge(target: unknown, patch: unknown): unknown {
  if (typeof patch !== 'object' || patch === null || Array.isArray(patch)) return patch;
  const merged = new Map(Object.entries(typeof target === 'object' && target !== null ? target : {}));
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) merged.delete(key);
    else merged.set(key, merge(merged.get(key), value));
  }
  return Object.fromEntries(merged);
}
