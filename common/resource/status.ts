// What the operator has seen, and what it has decided. The status is the operator's only memory: every
// directive is made from a status that has been written, so a successor sends the very same ones.

import { z } from 'zod';
import { MAX_EARLIER_RESTORES } from '../bus/messages.js';
import { MAX_NODES } from '../layout.js';

/** How many past values of a `requestedAt` are listed. Any value older than a full list counts as run. */
export const HANDLED_REQUESTS = 10;
/** How many of the names that a restore lost are listed. */
export const MAX_LOST_NAMES = 50;

const count = z.int().min(0);
const text = z.string();
const time = z.string().meta({ format: 'date-time' });
const names = z.array(text).max(MAX_NODES);
const handled = z.array(time).max(HANDLED_REQUESTS);
const handledUpTo = time.optional().describe('Any requestedAt up to this counts as run, listed or not.');
const ignored = text.optional().describe('Why the requestedAt in the spec does not run.');
const policy = text.describe('The policy.');
const trashDays = count.describe('The days for which trash is kept.');
const round = count.describe('The number of the round.');
const kind = z.enum(['scheduled', 'requested']).describe('What started the round.');

export const condition = z.object({
  type: z
    .enum(['Ready', 'Reconciling', 'Stalled', 'Replicated', 'GCVerified', 'Available'])
    .describe('What it is about.'),
  status: z.enum(['True', 'False', 'Unknown']).describe('Whether it holds.'),
  reason: text.describe('Why, in one word.'),
  message: text.describe('Why, for people.'),
  observedGeneration: count.describe('The generation of the spec that it speaks of.'),
  lastTransitionTime: time.describe('When its status last changed.'),
});

const shape = z.object({
  nodes: count.describe('The number of nodes.'),
  replicationFactor: count.describe('The number of owners of each partition.'),
  domains: z
    .array(count)
    .max(MAX_NODES)
    .optional()
    .describe(
      "Each node's failure domain, as the lowest ordinal in it. Absent if they make no difference to the owners.",
    ),
});

const layout = z.object({
  number: count.describe('Odd while a change is under way.'),
  current: shape.describe('Where the data is.'),
  next: shape.optional().describe('Where the data is moving to.'),
});

const step = z.object({
  role: z.enum(['writer', 'verifier']).describe('The processes that change in this step.'),
  policy,
  trashDays,
  completedAt: time.optional().describe('When every reachable node had taken the step.'),
  waitingFor: names.optional().describe('The nodes that the step under way is waiting for.'),
});

const attemptId = count.describe('The number of this attempt.');
const chosenNode = text.describe('The node whose writer was given it.');
const warning = text.optional().describe('What a new retention would trash or drop that you may still want.');

const preview = z.object({
  policy,
  trashDays,
  from: z.object({ policy, trashDays }).describe('The retention that it replaces.'),
  asked: z.object({ id: attemptId, node: chosenNode }).optional().describe('Absent once it is answered.'),
  answeredAt: time.optional().describe('When it was last worked out.'),
  trashedVersions: count.optional().describe('How many versions would go to trash.'),
  trashedBytes: count.optional().describe('The size of those versions.'),
  warning,
});

const gc = z.object({
  policy: text.optional().describe('The policy in force: the latest valid one.'),
  trashDays: count.optional().describe('The trashDays in force.'),
  steps: z.array(step).max(3).default([]).describe('The steps of the latest roll-out, in order.'),
  preview: preview.optional().describe('What a new retention that deletes more would do.'),
  rejection: z
    .object({
      node: text.describe('The node whose compaction was rejected.'),
      reason: text.describe('What the verifier found.'),
    })
    .optional()
    .describe('Why GC is stopped, until a compaction is requested.'),
});

const compaction = z.object({
  schedule: text.optional().describe('The schedule in force: the latest valid one.'),
  timeZone: text.optional().describe('The time zone in force.'),
  window: text.optional().describe('The window in force.'),
  bytesPerSecond: count.optional().describe('The rate limit in force.'),
  nextAt: time.optional().describe('When the next scheduled round starts.'),
  lastCompletedAt: time.optional().describe('When a round was last finished by every reachable node.'),
  round: count.default(0).describe('The number of the latest round.'),
  completedRound: count.default(0).describe('The latest round that is over on every reachable node.'),
  pendingNodes: names.default([]).describe('The nodes that still owe a job.'),
  handled: handled.default([]).describe('The latest values of requestedAt that have started a round.'),
  handledUpTo,
  ignored,
});

const earlierRestore = z.object({
  number: count.describe('Its number.'),
  startedAt: time.describe('When it began.'),
  since: time.optional().describe('It undoes only what was deleted after this.'),
  trashDays: count.optional().describe('The trashDays in force when it began.'),
});

const restore = z.object({
  number: count.default(0).describe('How many restores there have been.'),
  lastRestore: time.optional().describe('When the latest restore began.'),
  since: time.optional().describe('It undid only what was deleted after this.'),
  trashDays: count.optional().describe('The trashDays in force when it began.'),
  pendingNodes: names.default([]).describe('The nodes that have yet to apply it.'),
  reverted: count.optional().describe('How many deleted pieces and objects it brought back.'),
  trashAgainVersions: count.optional().describe('How many restored versions the policy will trash again.'),
  trashAgainBytes: count.optional().describe('The size of those versions.'),
  handled: handled.default([]).describe('The latest values of requestedAt that have started a restore.'),
  handledUpTo,
  ignored,
  earlier: z
    .array(earlierRestore)
    .max(MAX_EARLIER_RESTORES)
    .optional()
    .describe('Earlier restores that some node has yet to apply, oldest first. The figures include them.'),
  lost: z
    .object({
      count: count.describe('How many there are.'),
      names: z.array(text).max(MAX_LOST_NAMES).describe('Some of them.'),
    })
    .optional()
    .describe('Deleted pieces and objects of which no node has a good copy.'),
  left: z
    .object({
      count: count.describe('How many there are.'),
      since: time.describe('A restore with this since undoes them.'),
    })
    .optional()
    .describe('Older deletes that it left alone, and that can still be undone.'),
  keptSince: time
    .optional()
    .describe('A restore to this time or later is complete. Absent until GC has run.'),
  directedKeptSince: time.optional().describe('The keptSince that the writers have been told.'),
  stalled: text.optional().describe('Why none of the pending nodes can go on, and what to do.'),
});

const folderRestore = z.object({
  name: text.describe('The name of its run.'),
  prefix: text.describe('The folder. Empty for all objects.'),
  since: time.optional().describe('It undoes the deletes after this time.'),
  to: time.optional().describe('It gives each object the content that it had at this time.'),
  exact: z.boolean().optional().describe('It also deletes objects that had no content then.'),
  startedAt: time.describe('When it began.'),
  progressedAt: time.describe('When it last got further.'),
  checkpoint: text.optional().describe("How far it has come, in the writer's own terms."),
  attempt: z
    .object({
      id: attemptId,
      node: chosenNode,
      startedAt: time.describe('When it was given out.'),
      writerStartedAt: time.describe('When that writer started.'),
      from: text.optional().describe('The checkpoint that it began at.'),
    })
    .optional()
    .describe('Absent until GC has stopped.'),
});

const process = z.object({
  policy: text.optional().describe('The policy that it last reported.'),
  trashDays: count.optional().describe('The trashDays that it last reported.'),
  pid: count.optional().describe('Its process id, on the local platform.'),
  directive: z
    .object({
      number: count.describe('The number of the directive.'),
      policy,
      trashDays,
      hearsay: z
        .boolean()
        .optional()
        .describe('The process is to ignore it if it has another retention already.'),
    })
    .optional()
    .describe('What it has been told, and may not have heard yet.'),
});

const space = z.object({
  liveBytes: count.describe('Blobs that are in use.'),
  trashBytes: count.describe('Blobs in trash.'),
  deadBytes: count.describe('Dropped blobs in logs that are not yet rewritten.'),
  awaitingUnlinkBytes: count.describe('Files that the verifier has yet to unlink.'),
  metadataBytes: count.describe('The catalog and the hash tables.'),
  freeBytes: count.describe('What is left on the volume.'),
  trashDueAt: time.optional().describe('From when a GC job may drop the oldest trash.'),
});

const owed = z.object({
  round,
  kind,
  failures: count.optional().describe('How many attempts have failed.'),
  failure: text.optional().describe('Why the latest attempt failed.'),
  retryAt: time.optional().describe('When it will be tried again.'),
  blockedSince: time.optional().describe('Since when something has kept its job from running.'),
  stalled: text.optional().describe('Why it cannot finish without a person, and what to do.'),
});

const job = z.object({
  id: count.describe('The number of this attempt.'),
  round,
  kind,
  startedAt: time.describe('The time by which the job ages rows and dates trash.'),
  percent: count.max(100).describe('How far it is.'),
  progressedAt: time.describe('When it last got further.'),
  detail: text.optional().describe('What it is doing or waiting for.'),
  remainingSeconds: count.optional().describe('An estimate of the time left.'),
});

const node = z.object({
  name: text.describe('The name of the node and its pod.'),
  ready: z.boolean().describe('Its writer and verifier are reporting, and it takes requests.'),
  inSync: z.boolean().default(false).describe('It holds all that it owns.'),
  message: text.optional().describe('What is wrong with it, or what it is waiting for.'),
  url: text.optional().describe('Where it serves clients.'),
  peerUrl: text.optional().describe('Where it serves other nodes.'),
  s3Url: text.optional().describe('Where it serves S3.'),
  zone: text
    .optional()
    .describe('Its failure domain: the host, or the value of placement.topologyKey there.'),
  stopped: z.boolean().optional().describe('Its writer and verifier are held stopped, so fsck can run.'),
  unhealthySince: time.optional().describe('Since when it has been down, out of sync or failing to start.'),
  writer: process.prefault({}).describe('Its writer.'),
  verifier: process.prefault({}).describe('Its verifier.'),
  space: space.optional().describe('Its volume, as last reported, to within a percent or so.'),
  disk: z
    .object({
      state: z.enum(['full', 'readOnly', 'failing', 'slow']).describe('What is wrong.'),
      detail: text.describe('What the node sees, and what to do.'),
      since: time.describe('When it began.'),
    })
    .optional()
    .describe('Absent while its disk is healthy.'),
  lacksBlobs: z
    .boolean()
    .optional()
    .describe('It has yet to copy blobs that it had no room for, or that only an absent owner has.'),
  damagedBookmarks: text
    .optional()
    .describe('The bookmarks that its writer has found damaged since it started.'),
  restored: count.optional().describe('The number of the latest restore that it has applied.'),
  restoreBlockedSince: time.optional().describe('Since when something has kept it from restoring.'),
  owes: owed.optional().describe('The GC round that it has yet to finish.'),
  job: job.optional().describe('The GC job that it has been given.'),
  uncountedJob: z
    .object({ id: attemptId, round })
    .optional()
    .describe('The job whose totals are not yet in the history.'),
  lastRejectionAt: time
    .optional()
    .describe("When its verifier last rejected a compaction, by the node's clock."),
});

const runKind = z.enum(['compaction', 'restore', 'retention']).describe('What kind of run it is.');
const runName = text.describe('The name of its entry, or one that the operator made up.');
const digest = text.optional().describe('A hash of its entry, by which an edit is noticed.');
const figure = (description: string): z.ZodOptional<typeof count> => count.optional().describe(description);

const upcoming = z.object({
  kind: runKind,
  name: runName,
  at: time.describe('When it is due.'),
  message: text.optional().describe('What it will do, or what it is waiting for.'),
  warning,
  digest,
});

const pastRun = z.object({
  kind: runKind,
  name: runName,
  startedAt: time.optional().describe('When it began. Absent if it never did.'),
  completedAt: time.optional().describe('When it ended. Absent while it runs.'),
  result: z.enum(['done', 'failed', 'cancelled']).optional().describe('How it ended. Absent while it runs.'),
  message: text.optional().describe('What it was asked to do, and why it failed or may be incomplete.'),
  warning,
  digest,
  number: figure('The number of its GC round, or of its cluster-wide restore.'),
  trashedVersions: figure('How many versions it moved to trash or, for a retention, was expected to.'),
  trashedBytes: figure('The size of those versions.'),
  droppedVersions: figure('How many versions it dropped for good.'),
  freedBytes: figure('The space that it freed, on all volumes together.'),
  examined: figure('How many objects a restore of a folder looked at.'),
  reverted: figure('How many pieces and objects it brought back.'),
  revertedBytes: figure('Their size.'),
  deleted: figure('How many objects an exact restore deleted.'),
  skipped: figure('How many objects it left alone because they were written after it began.'),
  lost: figure('How many it could not bring back, as no node has a good copy.'),
});

export const statusSchema = z.object({
  observedGeneration: count.default(0).describe('The generation of the spec that this status speaks of.'),
  conditions: z
    .array(condition)
    .max(6)
    .default([])
    .describe('Ready, Reconciling, Stalled, Replicated, GCVerified and Available.'),
  waitingFor: z.array(text).default([]).describe('What each piece of unfinished work is waiting for.'),
  replicas: count.default(0).describe('How many nodes are run, with those that are joining or draining.'),
  readyNodes: count.default(0).describe('How many of them are ready.'),
  maxUnavailable: count
    .optional()
    .describe('How many pods the disruption budget lets be down. Nodes that are catching up lower it.'),
  certificateExpiresAt: time.optional().describe('When the TLS certificate ends, on Kubernetes.'),
  selector: text.optional().describe("The pods' label selector, for the scale subresource."),
  clusterId: text.optional().describe("Made once for the cluster's data. Each volume refuses any other."),
  featureLevel: z
    .int()
    .min(1)
    .optional()
    .describe(
      'What the nodes store and say to each other. It rises by itself once every process can follow, and from then on older releases refuse the volumes.',
    ),
  lastNumber: count.default(0).describe('The latest number that was given to a directive or a job.'),
  layout: layout.optional().describe('Which nodes own which partitions.'),
  placement: z
    .object({
      topologyKey: text
        .optional()
        .describe('The label in force. Absent while a cluster of release 0.1.0 keeps its layout.'),
      movedAt: time.optional().describe('When a pod last came up in another failure domain.'),
      warning: text.optional().describe('Why copies share a failure domain, and what to do.'),
    })
    .optional()
    .describe('How the copies are spread over failure domains.'),
  s3: z
    .object({
      enabled: z.boolean().describe('Whether the nodes answer S3 requests.'),
      allowPublic: z.boolean().describe('Whether anything may be public.'),
      domain: text.optional().describe('The domain of the buckets.'),
      maxLockDays: count.optional().describe('The longest object lock.'),
    })
    .optional()
    .describe('The S3 settings in force. Absent: the defaults.'),
  gc: gc.prefault({}).describe('The retention and its roll-out.'),
  compaction: compaction.prefault({}).describe('GC rounds.'),
  repair: z
    .object({ bytesPerSecond: count.optional().describe('The rate limit in force.') })
    .prefault({})
    .describe('Copying between nodes.'),
  restore: restore.prefault({}).describe('The latest restore.'),
  folderRestore: folderRestore.optional().describe('The restore of a folder that is under way.'),
  startedRuns: count.optional().describe('How many runs with an entry have begun.'),
  upcoming: z.array(upcoming).optional().describe('What is set for later, soonest first.'),
  history: z.array(pastRun).optional().describe('What is running and what has run, newest first.'),
  restarting: z
    .object({
      node: text.describe('Its name.'),
      since: time.describe('When it was chosen.'),
      podId: text.describe('The pod that is being replaced.'),
      writerStartedAt: time.optional().describe("When that pod's writer started."),
      verifierStartedAt: time.optional().describe("When that pod's verifier started."),
    })
    .optional()
    .describe('The node that an upgrade has taken down.'),
  nodes: z.array(node).max(MAX_NODES).default([]).describe('Each node, in order.'),
});

export type Status = z.infer<typeof statusSchema>;
export type NodeStatus = z.infer<typeof node>;
export type Condition = z.infer<typeof condition>;
export type RolloutStep = z.infer<typeof step>;
export type UpcomingRun = z.infer<typeof upcoming>;
export type PastRun = z.infer<typeof pastRun>;
