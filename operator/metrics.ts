// The operator's metrics, for all of its clusters. A scrape reads them from the latest reconcile, so the series of a
// node or cluster disappear when it does.

import { Registry } from 'prom-client';
import type { Log } from '../common/logger.js';
import {
  diskStateSamples,
  type Labels,
  type MetricDefinition,
  registerMetrics,
  registerProcessMetrics,
  type Sample,
  samplesOf,
} from '../common/metrics.js';
import { conditionOf } from '../common/resource/resource-client.js';
import type { NodeStatus, Status } from '../common/resource/status.js';
import { type NodeReports, ROLES } from './plan/plan-context.js';
import { partitionsWithoutMajority } from './plan/quorum.js';
import type { ReconcileMetrics } from './reconciler.js';

interface ClusterSnapshot {
  status: Status;
  reports: ReadonlyMap<string, NodeReports>;
}

interface ClusterMetrics {
  labels: Labels;
  reconciles: Record<'ok' | 'conflict' | 'error', number>;
  reconcileSeconds: number;
  /** By node: the latest job that has been counted, and how many ended in each way. */
  jobs: Map<string, { lastId: number; ended: Partial<Record<string, number>> }>;
  seen?: ClusterSnapshot;
}

const JOB_RESULTS = ['done', 'aborted', 'refused', 'failed', 'rejected'] as const;
const RUN_KINDS = ['retention', 'restore', 'compaction'] as const;
const RUN_RESULTS = ['done', 'failed', 'cancelled'] as const;

const RECONCILES: MetricDefinition<ClusterMetrics>[] = [
  {
    name: 'piecestore_operator_reconciles_total',
    help: 'Reconciles that have ended: ok, conflict (the resource changed meanwhile) or error.',
    labels: ['result'],
    read: ({ reconciles }) =>
      Object.entries(reconciles).map(([result, count]): Sample => [count, { result }]),
  },
  {
    name: 'piecestore_operator_reconcile_seconds_total',
    help: 'Time spent reconciling.',
    read: ({ reconcileSeconds }) => reconcileSeconds,
  },
  {
    name: 'piecestore_operator_gc_jobs_total',
    help: 'GC jobs that this operator has seen end: done, aborted, refused, failed or rejected.',
    labels: ['node', 'result'],
    read: ({ jobs }) =>
      [...jobs].flatMap(([node, { ended }]) =>
        JOB_RESULTS.map((result): Sample => [ended[result] ?? 0, { node, result }]),
      ),
  },
];

const STATUS: MetricDefinition<ClusterSnapshot>[] = [
  {
    name: 'piecestore_operator_condition',
    help: 'For each condition of the StoreCluster, 1 for its status (true, false or unknown) and 0 for the others.',
    labels: ['condition', 'status'],
    read: ({ status: { conditions } }) =>
      conditions.flatMap(({ type, status: held }) =>
        ['true', 'false', 'unknown'].map((status): Sample => [
          held.toLowerCase() === status,
          { condition: type, status },
        ]),
      ),
  },
  {
    name: 'piecestore_operator_replication_factor',
    help: 'Owners of each partition in the present layout.',
    read: ({ status }) => status.layout?.current.replicationFactor,
  },
  {
    name: 'piecestore_operator_quorum_margin_nodes',
    help: 'How many more nodes may fail with every partition keeping a majority. Below 0, some have lost it.',
    read: quorumMargin,
  },
  {
    name: 'piecestore_operator_node_ready',
    help: "Whether a node's writer and verifier report, and it takes requests.",
    ...byNode((node) => node.ready),
  },
  {
    name: 'piecestore_operator_node_in_sync',
    help: 'Whether a node holds all that it owns.',
    ...byNode((node) => node.inSync),
  },
  {
    name: 'piecestore_operator_node_disk_state',
    help: 'As `piecestore_disk_state`, but also for a writer that cannot open its volume and so serves no metrics.',
    labels: ['node', 'state'],
    read: ({ reports }) =>
      [...reports].flatMap(([node, { writer }]) => (writer ? diskStateSamples(writer.disk, { node }) : [])),
  },
  {
    name: 'piecestore_operator_node_zone',
    help: "Always 1. Its labels give each node's failure domain.",
    labels: ['node', 'zone'],
    read: ({ status }) =>
      status.nodes.flatMap(({ name, zone }): Sample[] => (zone ? [[1, { node: name, zone }]] : [])),
  },
  {
    name: 'piecestore_operator_zone_loss_partitions',
    help: 'How many partitions would lose their majority with this failure domain alone.',
    labels: ['zone'],
    read: partitionsLostByZone,
  },
  {
    name: 'piecestore_operator_certificate_expiry_timestamp_seconds',
    help: "When the cluster's TLS certificate ends. Absent without TLS.",
    read: ({ status }) => (status.certificateExpiresAt ? secondsOf(status.certificateExpiresAt) : undefined),
  },
  {
    name: 'piecestore_operator_clock_skew_seconds',
    help: "How far a node's clock is ahead of the operator's.",
    labels: ['node'],
    read: ({ reports }) => [...reports].map(([node, { skewMs }]): Sample => [skewMs / 1000, { node }]),
  },
  {
    name: 'piecestore_operator_rollout_step',
    help: 'The step of the retention roll-out that is under way, from 1, or 0 for none.',
    read: ({ status }) => status.gc.steps.findIndex(({ completedAt }) => !completedAt) + 1,
  },
  {
    name: 'piecestore_operator_retention_current',
    help: 'Whether a process last reported the retention in force.',
    labels: ['node', 'role'],
    read: ({ status: { nodes, gc } }) =>
      nodes.flatMap((node) =>
        ROLES.filter((role) => node[role].policy !== undefined).map((role): Sample => {
          const { policy, trashDays } = node[role];
          return [policy === gc.policy && trashDays === gc.trashDays, { node: node.name, role }];
        }),
      ),
  },
  {
    name: 'piecestore_operator_last_compaction_timestamp_seconds',
    help: 'When a GC round was last completed, or 0.',
    read: ({ status }) => secondsOf(status.compaction.lastCompletedAt),
  },
  {
    name: 'piecestore_operator_next_compaction_timestamp_seconds',
    help: 'When the next scheduled GC round starts, or 0 if the schedule is suspended.',
    read: ({ status }) => secondsOf(status.compaction.nextAt),
  },
  {
    name: 'piecestore_operator_compaction_pending_nodes',
    help: 'Nodes that owe a GC job.',
    read: ({ status }) => status.compaction.pendingNodes.length,
  },
  {
    name: 'piecestore_operator_last_restore_timestamp_seconds',
    help: 'When the latest restore began, or 0.',
    read: ({ status }) => secondsOf(status.restore.lastRestore),
  },
  {
    name: 'piecestore_operator_restore_pending_nodes',
    help: 'Nodes that have yet to apply the latest restore.',
    read: ({ status }) => status.restore.pendingNodes.length,
  },
  {
    name: 'piecestore_operator_runs',
    help: 'Runs of each kind (retention, restore or compaction) that are upcoming or running.',
    labels: ['kind', 'state'],
    read: ({ status: { upcoming = [], history = [] } }) =>
      RUN_KINDS.flatMap((kind): Sample[] => [
        [upcoming.filter((run) => run.kind === kind).length, { kind, state: 'upcoming' }],
        [history.filter((run) => run.kind === kind && !run.result).length, { kind, state: 'running' }],
      ]),
  },
  {
    name: 'piecestore_operator_next_run_timestamp_seconds',
    help: 'When the first upcoming run of a kind is due, or 0. It lies in the past while that run waits to begin.',
    labels: ['kind'],
    read: ({ status: { upcoming = [] } }) =>
      RUN_KINDS.map((kind): Sample => [secondsOf(upcoming.find((run) => run.kind === kind)?.at), { kind }]),
  },
  {
    name: 'piecestore_operator_last_run_timestamp_seconds',
    help: 'When a run of a kind last ended as done, failed or cancelled, or 0 if the history has none.',
    labels: ['kind', 'result'],
    read: ({ status: { history = [] } }) =>
      RUN_KINDS.flatMap((kind) =>
        RUN_RESULTS.map((result): Sample => {
          const ended = history.filter((run) => run.kind === kind && run.result === result);
          return [Math.max(0, ...ended.map(({ completedAt }) => secondsOf(completedAt))), { kind, result }];
        }),
      ),
  },
];

export class OperatorMetrics {
  readonly registry = new Registry();
  readonly #clusters = new Map<string, ClusterMetrics>();

  constructor(log?: Log) {
    const definitions = [
      ...RECONCILES.map((definition) => ofEachCluster(definition, (cluster) => cluster)),
      ...STATUS.map((definition) => ofEachCluster(definition, ({ seen }) => seen)),
    ];
    registerMetrics(this.registry, log, () => [...this.#clusters.values()], definitions);
    registerProcessMetrics(this.registry, log);
  }

  forCluster(namespace: string, name: string): ReconcileMetrics {
    const key = `${namespace}/${name}`;
    const cluster: ClusterMetrics = {
      labels: { namespace, store_cluster: name },
      reconciles: { ok: 0, conflict: 0, error: 0 },
      reconcileSeconds: 0,
      jobs: new Map(),
    };
    this.#clusters.set(key, cluster);
    return {
      observe: ({ status }, reports) => {
        cluster.seen = status && { status, reports };
        countJobs(cluster);
      },
      count: (result, seconds) => {
        cluster.reconciles[result]++;
        cluster.reconcileSeconds += seconds;
      },
      // A resource that is made anew may start before the reconciler of the old one has stopped.
      remove: () => {
        if (this.#clusters.get(key) === cluster) this.#clusters.delete(key);
      },
    };
  }
}

/** A writer reports its last job for ever, so one that had ended when its node was first seen is not counted. */
function countJobs({ jobs, seen }: ClusterMetrics): void {
  for (const node of jobs.keys()) {
    if (!seen?.status.nodes.some(({ name }) => name === node)) jobs.delete(node);
  }
  for (const { name } of seen?.status.nodes ?? []) {
    const writer = seen?.reports.get(name)?.writer;
    if (!writer) continue;
    const job = writer.job?.state === 'running' ? undefined : writer.job;
    const counted = jobs.get(name) ?? { lastId: job?.id ?? 0, ended: {} };
    jobs.set(name, counted);
    if (!job || job.id === counted.lastId) continue;
    counted.lastId = job.id;
    counted.ended[job.state] = (counted.ended[job.state] ?? 0) + 1;
  }
}

function partitionsLostByZone({ status: { layout, nodes } }: ClusterSnapshot): Sample[] {
  if (!layout) return [];
  return [...new Set(nodes.flatMap(({ zone }) => zone ?? []))].map((zone) => [
    partitionsWithoutMajority(layout.current, (ordinal) => nodes[ordinal]?.zone !== zone),
    { zone },
  ]);
}

function ofEachCluster<T>(
  definition: MetricDefinition<T>,
  pick: (cluster: ClusterMetrics) => T | undefined,
): MetricDefinition<ClusterMetrics[]> {
  return {
    ...definition,
    labels: ['namespace', 'store_cluster', ...(definition.labels ?? [])],
    read: (clusters) =>
      clusters.flatMap((cluster) => {
        const source = pick(cluster);
        const read = source === undefined ? undefined : definition.read(source);
        return samplesOf(read).map(([value, labels]): Sample => [value, { ...cluster.labels, ...labels }]);
      }),
  };
}

function byNode(
  holds: (node: NodeStatus) => boolean,
): Pick<MetricDefinition<ClusterSnapshot>, 'labels' | 'read'> {
  return {
    labels: ['node'],
    read: ({ status }) =>
      isBusDown(status) ? [] : status.nodes.map((node): Sample => [holds(node), { node: node.name }]),
  };
}

/** Assumes the worst case, in which all the unavailable nodes own the same partition. */
function quorumMargin({ status, reports }: ClusterSnapshot): number | undefined {
  const { layout, nodes } = status;
  if (!layout || isBusDown(status)) return undefined;
  const out = nodes.slice(0, layout.current.nodes).filter(({ name }) => {
    const writer = reports.get(name)?.writer;
    if (!writer?.directive || writer.problem !== undefined || writer.disk?.state === 'readOnly') return true;
    // During a change of layout, unsynced partitions are those that it is about to own, so reads are not affected.
    return !layout.next && writer.sync.unsyncedPartitions > 0;
  });
  return Math.floor((layout.current.replicationFactor - 1) / 2) - out.length;
}

/** With the bus down every node looks down, while all go on serving. */
function isBusDown(status: Status): boolean {
  return conditionOf(status, 'Ready')?.status === 'Unknown';
}

function secondsOf(time: string | undefined): number {
  return time ? Date.parse(time) / 1000 : 0;
}
