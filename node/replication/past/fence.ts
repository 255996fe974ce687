// Divides the cluster's writes into before and after, with no help from a clock.

import { majorityOf, ownersOf, type Topology } from '../../../common/layout.js';
import { ALL_PARTITIONS } from '../cluster/partition-set.js';
import type { Placement } from '../cluster/placement.js';
import type { RpcResponses } from '../cluster/rpc-schema.js';
import { quorumError, scatterGather } from '../cluster/scatter-gather.js';
import type { ReplicaContext } from '../replica-context.js';

type Answers = ReadonlyMap<number, RpcResponses['fence']>;

/** Every write that was acknowledged before the call is at or under the result, and every later one above it. */
export async function takeFence(context: ReplicaContext, placement: Placement): Promise<number> {
  const { current, next = current } = placement.view.layout;
  const standings = await askAll(context, placement, 0, (answers) => {
    const unsynced = new Map([...answers].map(([node, answer]) => [node, new Set(answer.unsynced)]));
    return meetsEveryMajority(current, (node, partition) => unsynced.get(node)?.has(partition) === false);
  });
  const fenceMicros = Math.max(...[...standings.values()].map(({ highestMicros }) => highestMicros));
  await askAll(context, placement, fenceMicros, (answers) =>
    [current, next].every((topology) => meetsEveryMajority(topology, (node) => answers.has(node))),
  );
  return fenceMicros;
}

async function askAll(
  { host, peers }: ReplicaContext,
  placement: Placement,
  throughMicros: number,
  suffice: (answers: Answers) => boolean,
): Promise<Answers> {
  const { current, next } = placement.view.layout;
  let sufficient = false;
  const { answers, failures } = await scatterGather<RpcResponses['fence']>(host.clock, {
    nodes: Array.from({ length: Math.max(current.nodes, next?.nodes ?? 0) }, (_, node) => node),
    ask: (node) => peers.call(placement, node, 'fence', { throughMicros }),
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
