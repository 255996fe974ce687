import { BigValueColorMode, LineInterpolation, VisibilityMode } from '@grafana/grafana-foundation-sdk/common';
import { dashboard } from './frame.js';
import { graph, nodeTable, stat, timeline } from './panels.js';
import { cluster, condition, max, min, sum } from './queries.js';
import { gcJobsTimeline, pendingNodesGraph, SPACE_STATES, spaceGraph } from './shared-panels.js';

const { metric, rate, peak, perStep } = cluster;
const bytes = (states: string, by?: string): string => sum(metric('space_bytes', `state=~"${states}"`), by);

const moment = (title: string, description: string, name: string, never: string) =>
  stat({
    title,
    description,
    unit: 'dateTimeFromNow',
    expr: `${max(metric(`operator_${name}_timestamp_seconds`))} * 1000`,
    words: { 0: [never, 'text'] },
  });

const top = [
  stat({
    title: 'Compactions',
    description: 'After a rejection, GC is stopped on every node until a person requests a compaction.',
    expr: condition('GCVerified', 'true'),
    words: { 0: ['Rejected', 'red'], 1: ['Verified', 'green'] },
  }).colorMode(BigValueColorMode.Background),
  stat({
    title: 'Live',
    description: 'Blobs that are in use, or that no GC job has yet found to be otherwise.',
    unit: 'bytes',
    expr: bytes('live'),
  }),
  stat({
    title: 'In trash',
    description: 'What a restore can bring back. A GC job drops it after trashDays.',
    unit: 'bytes',
    expr: bytes('trash'),
  }),
  stat({
    title: 'Reclaimable',
    description:
      'Dead bytes, which `piecestore compact` frees, and files that the verifier has yet to unlink.',
    unit: 'bytes',
    expr: bytes('dead|awaiting_unlink'),
  }),
  moment('Last round', 'When every reachable node last finished a GC job.', 'last_compaction', 'Never'),
  moment('Next round', 'By compaction.schedule.', 'next_compaction', 'Suspended'),
  moment('Last restore', 'When the latest restore began.', 'last_restore', 'Never'),
  stat({
    title: 'Roll-out',
    description: 'The step that a change of retention is at. It has three at most, and GC jobs wait for it.',
    unit: 'prefix:Step ',
    expr: max(metric('operator_rollout_step')),
    levels: ['blue'],
    words: { 0: ['None', 'text'] },
  }),
  spaceGraph(cluster),
  nodeTable({
    title: 'Where the space is',
    description: 'Each node now. Its name leads to its own dashboard.',
    width: 12,
    columns: [
      ...Object.entries(SPACE_STATES).map(([state, title]) => ({
        title,
        unit: 'bytes',
        expr: bytes(state, 'node'),
      })),
      { title: 'Free', unit: 'bytes', expr: max(metric('free_bytes'), 'node') },
    ],
  }).minWidth(80),
];

const jobs = [
  graph({
    title: 'Job progress',
    description: 'The first fifth is the pass over the catalog, and the rest compacts the hashstore.',
    unit: 'percentunit',
    width: 6,
    series: { '{{node}}': max(peak('gc_job_progress_ratio'), 'node') },
  }).max(1),
  graph({
    title: 'Time left',
    description: "Each running job's own estimate, once it compacts the hashstore.",
    unit: 's',
    width: 6,
    series: { '{{node}}': max(peak('gc_job_remaining_seconds'), 'node') },
  }),
  graph({
    title: 'Jobs ended',
    description:
      'Aborted is no failure: a restore or a change of retention came between. Refused and failed jobs are tried again.',
    width: 6,
    bars: true,
    colored: ['done', 'aborted', 'refused', 'failed', 'rejected'],
    series: { '{{outcome}}': sum(perStep('gc_jobs_total'), 'outcome') },
  }),
  pendingNodesGraph(6),
  gcJobsTimeline(18),
  graph({
    title: 'Length of the last job',
    description: 'Of the latest GC job that was done on each node since its writer started.',
    unit: 's',
    width: 6,
    series: { '{{node}}': max(metric('gc_last_job_duration_seconds'), 'node') },
  }).lineInterpolation(LineInterpolation.StepAfter),
];

const retention = [
  timeline({
    title: 'Retention of each writer and verifier',
    description:
      'A bar for as long as a process followed a retention. Writers go first to one that retains more, and verifiers to one that deletes more.',
    width: 24,
    height: 10,
    words: { 1: ['followed', 'blue'] },
    series: {
      '{{node}} {{role}}: {{policy}}, trash {{trash_days}}d': max(
        metric('retention_info'),
        'node, role, policy, trash_days',
      ),
    },
  }).showValue(VisibilityMode.Never),
  timeline({
    title: 'Roll-outs',
    description:
      'Who did not yet follow the retention in force. A roll-out that meets no trouble is often over between two scrapes.',
    width: 24,
    words: { 0: ['Behind', 'orange'], 1: ['Current', 'green'] },
    series: { '{{node}} {{role}}': min(metric('operator_retention_current'), 'node, role') },
  }),
];

const verifiers = [
  graph({
    title: 'Verdicts',
    description: 'On every compaction: steps of GC jobs, and those that only reorganise.',
    bars: true,
    colored: ['accepted', 'rejected'],
    series: { '{{verdict}}': sum(perStep('verifier_verdicts_total'), 'verdict') },
  }),
  graph({
    title: 'Backlog',
    description: 'Receipts whose verdict or unlinking is still to come. Their files hold space.',
    series: { '{{node}}': max(metric('verifier_backlog_receipts'), 'node') },
  }).decimals(0),
  graph({
    title: 'Unlinked',
    description:
      'Files that verifiers removed. What was still in use in them has been copied, so the gain is smaller.',
    unit: 'binBps',
    stacked: true,
    series: { '{{node}}': sum(rate('verifier_unlinked_bytes_total'), 'node') },
  }),
];

export const garbageCollection = dashboard({
  uid: 'garbage-collection',
  title: 'Garbage collection',
  description: 'Where is the space, and is it being freed safely?',
  from: 'now-7d',
  top,
  rows: { 'Jobs and restores': jobs, Retention: retention, Verifiers: verifiers },
});
