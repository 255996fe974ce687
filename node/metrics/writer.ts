import { Registry } from 'prom-client';
import { featureLevelOf } from '../../common/feature-level.js';
import type { Log } from '../../common/logger.js';
import {
  diskStateSamples,
  registerMetrics,
  registerProcessMetrics,
  type MetricDefinition,
  type Sample,
} from '../../common/metrics.js';
import type { BackgroundTask } from '../../common/async/background-task.js';
import type { GcJobRunner } from '../gc/job-runner.js';
import type { ReplicationCounters } from '../replication/replica-context.js';
import type { Writer, WriterState } from '../writer/writer.js';
import { CATALOG } from './catalog.js';
import { HASHSTORE } from './hashstore.js';
import { RequestMetrics } from './requests.js';
import { retentionMetric } from './retention.js';
import { S3RequestMetrics } from './s3-requests.js';

const STATE: MetricDefinition<WriterState>[] = [
  {
    name: 'piecestore_space_bytes',
    help: "Size of the volume's files: live, trash, dead, awaiting_unlink and metadata add up to the disk in use.",
    labels: ['state'],
    read: ({ space }) => [
      [space.liveBytes, { state: 'live' }],
      [space.trashBytes, { state: 'trash' }],
      [space.deadBytes, { state: 'dead' }],
      [space.awaitingUnlinkBytes, { state: 'awaiting_unlink' }],
      [space.metadataBytes, { state: 'metadata' }],
    ],
  },
  {
    name: 'piecestore_free_bytes',
    help: "What is left on the volume's file system.",
    read: ({ space }) => space.freeBytes,
  },
  {
    name: 'piecestore_disk_state',
    help: '1 for the worst that is wrong with the disk: read_only, failing, full or slow. All are 0 while it is healthy.',
    labels: ['state'],
    read: ({ disk }) => diskStateSamples(disk),
  },
  {
    name: 'piecestore_lacks_blobs',
    help: 'Whether the node has rows without their blobs, as it had no room or only an absent owner has them.',
    read: ({ sync }) => sync.lacksBlobs === true,
  },
  {
    name: 'piecestore_damaged_bookmarks',
    help: "Bookmarks, such as the scrub's, that were found damaged since the writer started, and were begun anew.",
    read: ({ damagedBookmarks }) => damagedBookmarks?.length ?? 0,
  },
  {
    name: 'piecestore_restore_waiting',
    help: 'Whether a restore is under way and cannot go on.',
    read: ({ restoreWaitingFor }) => restoreWaitingFor !== undefined,
  },
  {
    name: 'piecestore_restore_lost_names',
    help: "Deletes in this node's share of the latest restore that stand, because no owner has the bytes.",
    read: ({ restored }) => restored?.lost?.count ?? 0,
  },
  {
    name: 'piecestore_unsynced_partitions',
    help: 'Partitions that the node owns, or is to own, and has yet to copy.',
    read: ({ sync }) => sync.unsyncedPartitions,
  },
  {
    name: 'piecestore_repair_backlog_rows',
    help: 'Rows known to be missing here and not yet copied.',
    read: ({ sync }) => sync.backlogRows,
  },
  {
    name: 'piecestore_unrepairable_items',
    help: 'Blobs and files that are damaged or lost, and that no other owner could replace.',
    read: ({ damage }) => damage.count,
  },
  {
    name: 'piecestore_feature_level',
    help: 'The feature level that the writer works at. Absent until its first directive.',
    read: ({ directive }) => directive && featureLevelOf(directive),
  },
  retentionMetric('writer'),
];

const REPLICATION: MetricDefinition<Readonly<ReplicationCounters>>[] = [
  {
    name: 'piecestore_quorum_failures_total',
    help: 'Reads and writes that did not reach a majority of the owners.',
    read: (counters) => counters.quorumFailures,
  },
  {
    name: 'piecestore_write_conflicts_total',
    help: 'Attempts to write a name that lost to another request for it, and began again.',
    read: (counters) => counters.writeConflicts,
  },
  {
    name: 'piecestore_repeated_rows_total',
    help: 'Rows that were written again to settle a write whose outcome was in doubt.',
    read: (counters) => counters.repeatedRows,
  },
  {
    name: 'piecestore_degraded_reads_total',
    help: 'Reads that reached only half of the owners, and so are not linearizable.',
    read: (counters) => counters.degradedReads,
  },
  {
    name: 'piecestore_repaired_rows_total',
    help: 'Rows copied from other owners by repair.',
    read: (counters) => counters.repairedRows,
  },
  {
    name: 'piecestore_repaired_bytes_total',
    help: 'Bytes of blobs copied from other owners by repair.',
    read: (counters) => counters.repairedBytes,
  },
  {
    name: 'piecestore_scrubbed_bytes_total',
    help: 'Bytes of blobs that scrub has checked.',
    read: (counters) => counters.scrubbedBytes,
  },
  {
    name: 'piecestore_mended_blobs_total',
    help: 'Damaged or lost blobs that were replaced by a good copy.',
    read: (counters) => counters.healedBlobs,
  },
];

const JOBS: MetricDefinition<GcJobRunner>[] = [
  {
    name: 'piecestore_gc_jobs_total',
    help: 'GC jobs that have ended: done, aborted, refused, failed or rejected.',
    labels: ['outcome'],
    read: (jobs) => Object.entries(jobs.stats().outcomes).map(([outcome, n]): Sample => [n, { outcome }]),
  },
  {
    name: 'piecestore_gc_job_running',
    help: 'Whether a GC job is running.',
    read: (jobs) => jobs.stats().running,
  },
  {
    name: 'piecestore_gc_job_progress_ratio',
    help: 'How far the running GC job is, or 0 with none.',
    read: (jobs) => jobs.stats().progress,
  },
  {
    name: 'piecestore_gc_job_remaining_seconds',
    help: 'Estimated time left in the running GC job, or 0 with no estimate.',
    read: (jobs) => (jobs.stats().running ? (jobs.report()?.remainingSeconds ?? 0) : 0),
  },
  {
    name: 'piecestore_gc_last_job_duration_seconds',
    help: 'How long the latest GC job that was done took. Absent until there is one.',
    read: (jobs) => jobs.stats().lastDurationSeconds,
  },
];

const WORKERS: MetricDefinition<ReadonlySet<BackgroundTask>> = {
  name: 'piecestore_worker_failing',
  help: 'Whether the latest step of a background worker, such as repair or scrub, failed. The log says why.',
  labels: ['worker'],
  read: (tasks) => {
    const failing = new Map<string, boolean>();
    for (const { name, failure } of tasks) failing.set(name, failing.get(name) || failure !== undefined);
    return [...failing].map(([worker, holds]): Sample => [holds, { worker }]);
  },
};

export function writerMetrics(
  writer: Writer,
  log: Log,
): { registry: Registry; requests: RequestMetrics; s3Requests: S3RequestMetrics } {
  const registry = new Registry();
  const requests = new RequestMetrics(registry);
  const s3Requests = new S3RequestMetrics(registry);
  registerMetrics(registry, log, () => writer.report(), STATE);
  registerMetrics(registry, log, () => writer.tasks, [WORKERS]);
  registerMetrics(registry, log, () => writer.counters, REPLICATION);
  registerMetrics(registry, log, () => writer.jobs, JOBS);
  registerMetrics(registry, log, () => writer.catalog.stats(), CATALOG);
  registerMetrics(registry, log, () => writer.blobs.stats(), HASHSTORE);
  registerProcessMetrics(registry, log);
  return { registry, requests, s3Requests };
}
