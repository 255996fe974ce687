// The operator's metrics, for all of its clusters. Gauges are read from the latest pass when they are scraped,
// so the series of a node or cluster that is gone go with it.

import { Counter, Gauge, Registry } from 'prom-client';
import type { Status } from '../common/resource/status.js';
import type { StoreCluster } from '../common/resource/store-cluster.js';
import { type Heard, ROLES } from './plan/pass.js';
import type { PassMetrics } from './reconciler.js';

type Labels = Record<string, string>;
type Sample = [value: number | undefined, labels?: Labels];

interface Seen {
  labels: Labels;
  resource: StoreCluster;
  status: Status;
  heard: ReadonlyMap<string, Heard>;
}

const RESULTS = ['ok', 'conflict', 'error'];
const CLUSTER_LABELS = ['namespace', 'cluster'];

/** 0 for never, so that the series is always there. */
const secondsOf = (time: string | undefined): number => (time ? Date.parse(time) / 1000 : 0);

const GAUGES: [name: string, help: string, labelNames: string[], read: (seen: Seen) => Sample[]][] = [
  [
    'condition',
    'Whether a condition of the StoreCluster is true.',
    ['type'],
    ({ status }) => status.conditions.map(({ type, status }) => [Number(status === 'True'), { type }]),
  ],
  ['wanted_nodes', 'Nodes that the spec asks for.', [], ({ resource }) => [[resource.spec.nodes]]],
  [
    'replication_factor',
    'Owners of each partition in the present layout.',
    [],
    ({ status }) => [[status.layout?.current.replicationFactor]],
  ],
  [
    'node_ready',
    'Whether a node reports and takes requests.',
    ['node'],
    ({ status }) => status.nodes.map(({ name, ready }) => [Number(ready), { node: name }]),
  ],
  [
    'node_in_sync',
    'Whether a node holds all that it owns.',
    ['node'],
    ({ status }) => status.nodes.map(({ name, inSync }) => [Number(inSync), { node: name }]),
  ],
  [
    'clock_skew_seconds',
    "How far a node's clock is ahead of the operator's.",
    ['node'],
    ({ heard }) => [...heard].map(([node, { skewMs }]) => [skewMs / 1000, { node }]),
  ],
  [
    'rollout_step',
    'The step of the retention roll-out that is under way, from 1, or 0 for none.',
    [],
    ({ status }) => [[status.gc.steps.findIndex(({ completedAt }) => !completedAt) + 1]],
  ],
  ['rollout_steps', 'Steps in the latest retention roll-out.', [], ({ status }) => [[status.gc.steps.length]]],
  [
    'retention_current',
    'Whether a process follows the retention in force.',
    ['node', 'role'],
    ({ status: { nodes, gc } }) =>
      nodes.flatMap((node) =>
        ROLES.map((role): Sample => {
          const current = node[role].policy === gc.policy && node[role].trashDays === gc.trashDays;
          return [Number(current), { node: node.name, role }];
        }),
      ),
  ],
  [
    'last_compaction_timestamp_seconds',
    'When a GC round was last completed, or 0.',
    [],
    ({ status }) => [[secondsOf(status.compaction.lastCompletedAt)]],
  ],
  [
    'next_compaction_timestamp_seconds',
    'When the next scheduled round starts, or 0 if none will.',
    [],
    ({ status }) => [[secondsOf(status.compaction.nextAt)]],
  ],
  [
    'compaction_pending_nodes',
    'Nodes that owe a GC job.',
    [],
    ({ status }) => [[status.compaction.pendingNodes.length]],
  ],
  [
    'last_restore_timestamp_seconds',
    'When the latest restore began, or 0.',
    [],
    ({ status }) => [[secondsOf(status.restore.lastRestore)]],
  ],
  [
    'restore_pending_nodes',
    'Nodes that have yet to apply the latest restore.',
    [],
    ({ status }) => [[status.restore.pendingNodes.length]],
  ],
];

export class OperatorMetrics {
  readonly registry = new Registry();
  readonly #clusters = new Map<object, Seen>();
  readonly #passes = new Counter({
    name: 'piecestore_operator_reconciles_total',
    help: 'Passes of the reconciler, by result.',
    labelNames: [...CLUSTER_LABELS, 'result'],
    registers: [this.registry],
  });
  readonly #seconds = new Counter({
    name: 'piecestore_operator_reconcile_seconds_total',
    help: 'Time spent in passes of the reconciler.',
    labelNames: CLUSTER_LABELS,
    registers: [this.registry],
  });

  constructor() {
    const clusters = this.#clusters;
    for (const [name, help, labelNames, read] of GAUGES) {
      new Gauge({
        name: `piecestore_operator_${name}`,
        help,
        labelNames: [...CLUSTER_LABELS, ...labelNames],
        registers: [this.registry],
        collect() {
          this.reset();
          for (const seen of clusters.values()) {
            for (const [value, labels] of read(seen)) {
              if (value !== undefined) this.set({ ...seen.labels, ...labels }, value);
            }
          }
        },
      });
    }
  }

  forCluster(namespace: string, cluster: string): PassMetrics {
    const labels = { namespace, cluster };
    for (const result of RESULTS) this.#passes.inc({ ...labels, result }, 0);
    return {
      passed: (resource, heard) => {
        if (resource.status) this.#clusters.set(labels, { labels, resource, status: resource.status, heard });
      },
      count: (result, seconds) => {
        this.#passes.inc({ ...labels, result });
        this.#seconds.inc(labels, seconds);
      },
      remove: () => {
        this.#clusters.delete(labels);
        for (const result of RESULTS) this.#passes.remove({ ...labels, result });
        this.#seconds.remove(labels);
      },
    };
  }
}
