// Divides the cluster's writes into before and after, with no help from a clock. The nodes record the fence before the
// restore writes anything, since its writer may be lost before the operator has heard from it.

import { z } from 'zod';
import { Mutex } from '../../../common/async/mutex.js';
import { majorityOf, ownersOf, type Topology } from '../../../common/layout.js';
import { ALL_PARTITIONS } from '../cluster/partition-set.js';
import type { Placement } from '../cluster/placement.js';
import type { RpcRequest, RpcResponses } from '../cluster/rpc-schema.js';
import { quorumError, scatterGather } from '../cluster/scatter-gather.js';
import type { ReplicaContext } from '../replica-context.js';

type Answers = ReadonlyMap<number, RpcResponses['fence']>;

export const FENCE_FORMAT = {
  kind: 'fence',
  version: 1,
  schema: z.object({ restore: z.string(), fenceMicros: z.int().min(0) }),
};

/**
 * Every write that was acknowledged before the restore's first call is at or under the result, and every write that
 * begins after that call has returned is above it.
 */
export async function takeFence(
  context: ReplicaContext,
  placement: Placement,
  restore: string,
): Promise<number> {
  const { current, next = current } = placement.view.layout;
  const standings = await askAll(context, placement, { restore }, (answers) => {
    const unsynced = new Map([...answers].map(([node, answer]) => [node, new Set(answer.unsynced)]));
    return meetsEveryMajority(current, (node, partition) => unsynced.get(node)?.has(partition) === false);
  });
  const highest = [...standings.values()].map(({ highestMicros }) => highestMicros);
  const recorded = [...standings.values()].flatMap(({ recordedMicros }) => recordedMicros ?? []);
  // Records differ if an attempt failed halfway. The lowest leaves the most writes alone.
  const fenceMicros = recorded.length > 0 ? Math.min(...recorded) : Math.max(...highest);
  await askAll(context, placement, { restore, throughMicros: fenceMicros }, (answers) =>
    [current, next].every((topology) => meetsEveryMajority(topology, (node) => answers.has(node))),
  );
  return fenceMicros;
}

/** This node's side of `takeFence`. */
export function fenceHandler(
  context: ReplicaContext,
): (request: RpcRequest<'fence'>) => Promise<RpcResponses['fence']> {
  const { bookmarks, catalog, ownership, promises } = context;
  const mutex = new Mutex();
  return ({ restore, throughMicros }) =>
    mutex.run(async () => {
      await promises.promiseAll(throughMicros ?? 0);
      const record = await bookmarks.read(FENCE_FORMAT);
      const recordedMicros = record?.restore === restore ? record.fenceMicros : undefined;
      if (throughMicros !== undefined && throughMicros < (recordedMicros ?? Infinity)) {
        await bookmarks.write(FENCE_FORMAT, { restore, fenceMicros: throughMicros });
      }
      const highestMicros = Math.max(catalog.highestMicros, promises.highestMicros);
      return { highestMicros, recordedMicros, unsynced: ownership.unsynced };
    });
}

async function askAll(
  { host, peers }: ReplicaContext,
  placement: Placement,
  request: RpcRequest<'fence'>,
  suffice: (answers: Answers) => boolean,
): Promise<Answers> {
  const { current, next } = placement.view.layout;
  let sufficient = false;
  const { answers, failures } = await scatterGather<RpcResponses['fence']>(host.clock, {
    nodes: Array.from({ length: Math.max(current.nodes, next?.nodes ?? 0) }, (_, node) => node),
    ask: (node) => peers.call(placement, node, 'fence', request),
    // The others get a moment more, since one of the first may have a volume that is out of date.
    enough(answers) {
      sufficient ||= suffice(answers);
      return false;
    },
    hopeless: () => sufficient,
  });
  if (sufficient) return answers;
  for (const [node, { unsynced }] of answers) {
    if (unsynced.length > 0) failures.set(node, 'it is still resyncing');
  }
  throw quorumError(placement, `A restore needs ${placement.readQuorum} owners of every partition`, failures);
}

function meetsEveryMajority(
  topology: Topology,
  counts: (node: number, partition: number) => boolean,
): boolean {
  return ALL_PARTITIONS.every(
    (partition) =>
      ownersOf(topology, partition).filter((node) => !counts(node, partition)).length <
      majorityOf(topology.replicationFactor),
  );
}
