// The stored status describes the cluster as `up` last saw it. These functions give its status while no node runs.

import { conditionOf } from '../../common/resource/resource-client.js';
import { type Condition, type Status, statusSchema } from '../../common/resource/status.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import { formatTimestamp } from '../../common/units/timestamp.js';

/** Only shown, never stored. It is Stalled, so that `--wait` fails at once instead of waiting for ever. */
export function stoppedStatus(resource: StoreCluster, data: string): Status {
  const message = `the cluster is not running: start it with \`piecestore up --data ${data}\``;
  return idleStatus(resource, { type: 'Stalled', reason: 'NotRunning', message }, 'it is stopped');
}

export function startingStatus(resource: StoreCluster): Status {
  const cause = { type: 'Reconciling', reason: 'Starting', message: 'starting the nodes' } as const;
  return idleStatus(resource, cause, 'it is starting');
}

function idleStatus(
  { metadata, status = statusSchema.parse({}) }: StoreCluster,
  { type: cause, reason, message }: Pick<Condition, 'type' | 'reason' | 'message'>,
  nodeMessage: string,
): Status {
  const observedGeneration = metadata.generation;
  const conditionWith = (type: Condition['type']): Condition => {
    const holds = type === cause ? 'True' : type === 'Replicated' ? 'Unknown' : 'False';
    const lastTransitionTime = formatTimestamp(Date.now());
    return { type, status: holds, reason, message, observedGeneration, lastTransitionTime };
  };
  const conditions = (['Ready', 'Reconciling', 'Stalled', 'Replicated'] as const).map(conditionWith);
  return {
    ...status,
    observedGeneration,
    conditions: conditions.concat(
      conditionOf(status, 'GCVerified') ?? [],
      conditionOf(status, 'Available') ? conditionWith('Available') : [],
    ),
    waitingFor: [message],
    readyNodes: 0,
    nodes: status.nodes.map((node) => ({
      ...node,
      ready: false,
      inSync: false,
      unhealthySince: undefined,
      message: nodeMessage,
      writer: { ...node.writer, pid: undefined },
      verifier: { ...node.verifier, pid: undefined },
    })),
  };
}
