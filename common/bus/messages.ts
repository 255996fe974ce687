// The messages on the bus: the operator's directives and the processes' reports. Each carries the whole state, so any
// of them may be lost or repeated. Unknown fields are dropped on reading, so a later release can add optional ones.

import { z } from 'zod';
import { layoutSchema } from '../layout.js';

export const MESSAGE_VERSION = 1;

const count = z.int().min(0);
/** A day in the year 9000. Adding trashDays to any time up to it still gives a date that the status can hold. */
const LAST_DAY = 2_567_655;
export const MAX_TIME_MS = LAST_DAY * 86_400_000;
const timeMs = z.number().min(0).max(MAX_TIME_MS);
/** Far below the largest safe integer, since the operator counts upwards from the highest number reported. */
const serial = count.max(2 ** 48);
const text = z.string().max(8192);

const retentionSchema = z.object({ policy: text, trashDays: count.max(36_500) });

/** How many earlier restores a directive carries for nodes that have not applied them. */
export const MAX_EARLIER_RESTORES = 16;

const restoreRequestSchema = z.object({
  /** Counts from 1. A process applies each number once. */
  number: serial,
  /** The operator's time when it began the restore: the hashstore's lastRestore. */
  atMs: timeMs,
  sinceMs: timeMs.optional(),
  /** Those in force when it began. An operator of release 0.1.0 leaves them out. */
  trashDays: retentionSchema.shape.trashDays.optional(),
});

const restoreSchema = restoreRequestSchema.extend({
  /** Restores that some node has yet to apply, oldest first. A writer applies those it missed with this one. */
  earlier: z.array(restoreRequestSchema).max(MAX_EARLIER_RESTORES).optional(),
});

const examplesSchema = z.object({ count, examples: z.array(text).max(10) });

/** One node's share of a restore. Each name is counted by one node, so the figures add up. */
export const restoredSchema = z.object({
  number: count,
  reverted: count,
  trashAgainVersions: count,
  trashAgainBytes: count,
  /** Deletes that could not be undone, because no owner has a good copy of the bytes. */
  lost: examplesSchema.optional(),
  /** Older deletes that a restore without `since` left alone, and that one with `since` could still undo. */
  left: z.object({ count, oldestAtMs: timeMs }).optional(),
});

/** How far a restore of a folder has come. Any writer can go on from here. */
export const folderProgressSchema = z.object({
  /** Versions above this were written after the restore began, and are left alone. */
  fenceMicros: count.optional(),
  /** Every name up to this one is done. */
  after: text.optional(),
  /** How many names were looked at. */
  examined: count,
  /** How many got earlier content back, and the size of that content. */
  reverted: count,
  revertedBytes: count,
  /** How many were deleted, for `exact`. */
  deleted: count,
  /** How many were left alone because a client has written them since the restore began. */
  skipped: count,
  /** Names of whose earlier content no owner has a good copy. */
  lost: examplesSchema.optional(),
});

/** A restore that walks a folder's objects. It lifts no flags, and leaves the cluster's restore number alone. */
const folderRestoreSchema = z.object({
  /** Unique to one attempt on one node. */
  id: serial,
  /** Empty, or ends in a slash. */
  prefix: text,
  /** The operator's time when the restore began. */
  atMs: timeMs,
  /** With it each name gets the content that it had then. Without it, deletes are undone. */
  toMs: timeMs.optional(),
  exact: z.boolean().optional(),
  sinceMs: timeMs.optional(),
  /** Where to go on from. While it has no fence, the writer only takes one and reports it. */
  from: folderProgressSchema.optional(),
});

/** What a change of retention would do at the next GC round, in the whole cluster. */
const retentionImpactSchema = z.object({
  /** Versions that would go to trash, and how many of those are current. */
  versions: count,
  bytes: count,
  currentVersions: count,
  /** Versions in trash that would be dropped sooner than under the retention in force. */
  trashVersions: count,
  trashBytes: count,
});

const jobSchema = z.object({
  /** Unique to one attempt on one node. A writer starts each id at most once, even across restarts. */
  id: count,
  /** Shared by the attempts of one round: a later attempt resumes where an earlier one stopped. */
  round: count,
  kind: z.enum(['scheduled', 'requested']),
  /** The operator's time when it issued the job, by which the job ages rows and dates trash. */
  timeMs,
});

const s3SettingsSchema = z.object({
  enabled: z.boolean(),
  /** Whether public-read may open anything to anonymous readers. */
  allowPublic: z.boolean(),
  /** With it, `BUCKET.domain` addresses a bucket. */
  domain: text.optional(),
  maxLockDays: count.optional(),
});

const directiveBase = z.object({
  version: z.literal(MESSAGE_VERSION),
  /** Made once for a cluster's data. A volume keeps the first that it is told and refuses any other. */
  clusterId: text,
  /** A process ignores a directive whose number is below that of its last. */
  number: serial,
  node: text,
  retention: retentionSchema,
  /**
   * The retention was copied from the process's own report, which may be stale. A process that has another retention
   * by now ignores the directive.
   */
  hearsay: z.boolean().optional(),
  restore: restoreSchema.optional(),
  /** Absent means 1. A process never goes back to a lower one. */
  featureLevel: z.int().min(1).optional(),
});

export const writerDirectiveSchema = directiveBase.extend({
  role: z.literal('writer'),
  layout: layoutSchema,
  /** The peer URL of each node, by name. */
  peers: z.record(text, text),
  compactionBytesPerSecond: count.optional(),
  repairBytesPerSecond: count.optional(),
  /** Absent means enabled, with nothing public. */
  s3: s3SettingsSchema.optional(),
  /** Withdrawing a running job aborts it. */
  job: jobSchema.optional(),
  /** Given to one writer at a time. Withdrawing it stops the walk. */
  folderRestore: folderRestoreSchema.optional(),
  /**
   * Asks one writer what this retention would do. Each id is worked out once. `from` is the retention that it
   * replaces, which the writer may have left by then.
   */
  preview: z.object({ id: serial, retention: retentionSchema, from: retentionSchema.optional() }).optional(),
  /** The latest `keptSinceMs` of any volume. The writer raises its own to it. */
  keptSinceMs: timeMs.optional(),
  /** The operator's own notes, kept on the volume and reported back, for a resource that is made anew. */
  memo: z.record(text, z.union([text, z.number()])),
});

export const verifierDirectiveSchema = directiveBase.extend({ role: z.literal('verifier') });

export const directiveSchema = z.discriminatedUnion('role', [writerDirectiveSchema, verifierDirectiveSchema]);

const reportBase = z.object({
  version: z.literal(MESSAGE_VERSION),
  node: text,
  pid: count,
  startedAtMs: timeMs,
  /** By the process's own clock. */
  sentAtMs: timeMs,
  /** The highest feature level that the process can work at. Absent means that of its directive, or 1. */
  maxFeatureLevel: z.int().min(1).optional(),
  /** Why the process cannot do its work, such as a volume of another cluster. */
  problem: text.optional(),
});

export const jobTotalsSchema = z.object({
  trashedVersions: count,
  trashedBytes: count,
  droppedVersions: count,
  freedBytes: count,
});

const jobReportSchema = z.object({
  id: count,
  /** An aborted job is retried at once, a refused or failed one with back-off. A rejected job stops GC. */
  state: z.enum(['running', 'done', 'aborted', 'refused', 'failed', 'rejected']),
  /** What a running job is doing or waiting for, or why it ended. */
  detail: text,
  /** From 0 to 1. */
  progress: z.number(),
  remainingSeconds: z.number().optional(),
  /** What this attempt has done. Each version is counted by one node, and `freedBytes` is of this node's disk. */
  totals: jobTotalsSchema.optional(),
});

const writerReportSchema = reportBase.extend({
  role: z.literal('writer'),
  url: text,
  peerUrl: text,
  /** Absent if the writer has no S3 port. */
  s3Url: text.optional(),
  /** The directive in force, already on disk. A new volume has none. */
  directive: writerDirectiveSchema
    .omit({ peers: true, job: true, folderRestore: true, preview: true })
    .optional(),
  sync: z.object({
    /** The latest layout under which this node, since it started, copied all that it owns or is to own. */
    caughtUpLayout: count.optional(),
    /** Partitions that it owns or is to own and has yet to copy. It is in no read quorum for those. */
    unsyncedPartitions: count,
    /** Rows known to be missing here and not yet copied. */
    backlogRows: count,
    /** Nodes that it could not compare with. While there are any, watermarks stand still and trash piles up. */
    waitingFor: z.array(text),
    /** The node has rows without their blobs: its disk had no room, or only an absent owner has them. */
    lacksBlobs: z.boolean().optional(),
  }),
  /** The latest job, also when it has ended. One cut short by a restart is reported as aborted. */
  job: jobReportSchema.optional(),
  /** The latest restore that is fully applied. */
  restored: restoredSchema.optional(),
  /** What the restore under way is waiting for. Absent while it makes progress. */
  restoreWaitingFor: text.optional(),
  /** The latest restore of a folder that this process was given. `progress` includes that of earlier attempts. */
  folderRestore: z
    .object({ id: serial, done: z.boolean(), progress: folderProgressSchema, waitingFor: text.optional() })
    .optional(),
  /** The answer to the directive's `preview`, once there is one. A preview that fails is tried again. */
  preview: retentionImpactSchema.extend({ id: serial }).optional(),
  /** Every state that an object has had since then is still there. It never falls. Absent until GC has run. */
  keptSinceMs: timeMs.optional(),
  /** Absent while the disk is healthy. */
  disk: z.object({ state: z.enum(['full', 'readOnly', 'failing', 'slow']), detail: text }).optional(),
  /** Bookmarks, such as the scrub's, that were found damaged since the writer started, and were begun anew. */
  damagedBookmarks: z.array(text).optional(),
  /** The first five add up to the size of the volume's files. */
  space: z.object({
    liveBytes: count,
    trashBytes: count,
    deadBytes: count,
    awaitingUnlinkBytes: count,
    metadataBytes: count,
    freeBytes: count,
    /** The day, counted from the epoch, on which the oldest blob in trash went there. */
    oldestTrashDay: count.max(LAST_DAY).optional(),
  }),
  /** What is damaged and could not be repaired. */
  damage: examplesSchema,
});

const verifierReportSchema = reportBase.extend({
  role: z.literal('verifier'),
  directive: verifierDirectiveSchema.optional(),
  receiptVersions: z.array(count),
  /** Receipts whose verdict or unlinking is still to come. */
  backlog: count,
  /** The latest rejection, of a GC job or of a compaction that only reorganises. Receipt numbers only grow. */
  rejection: z.object({ receipt: count, atMs: timeMs, reason: text }).optional(),
});

export const reportSchema = z.discriminatedUnion('role', [writerReportSchema, verifierReportSchema]);

export type Retention = z.infer<typeof retentionSchema>;
export type Restore = z.infer<typeof restoreSchema>;
export type RestoreRequest = z.infer<typeof restoreRequestSchema>;
export type FolderRestore = z.infer<typeof folderRestoreSchema>;
export type FolderProgress = z.infer<typeof folderProgressSchema>;
export type RetentionImpact = z.infer<typeof retentionImpactSchema>;
export type Job = z.infer<typeof jobSchema>;
export type JobReport = z.infer<typeof jobReportSchema>;
export type WriterDirective = z.infer<typeof writerDirectiveSchema>;
export type VerifierDirective = z.infer<typeof verifierDirectiveSchema>;
export type Directive = z.infer<typeof directiveSchema>;
export type WriterReport = z.infer<typeof writerReportSchema>;
export type VerifierReport = z.infer<typeof verifierReportSchema>;
export type Report = z.infer<typeof reportSchema>;

/** Compares the policies as text, so two equivalent policies that are written differently are not the same. */
export function isSameRetention(a: Partial<Retention>, b: Retention): boolean {
  return a.policy === b.policy && a.trashDays === b.trashDays;
}

/** Whether a process replaces `last` by this directive. One marked `hearsay` may never change the retention. */
export function supersedes(
  { number, retention, hearsay }: Pick<Directive, 'number' | 'retention' | 'hearsay'>,
  last: Pick<Directive, 'number' | 'retention'> | undefined,
): boolean {
  return !last || (number >= last.number && (!hearsay || isSameRetention(retention, last.retention)));
}
