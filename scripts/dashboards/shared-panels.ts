// Panels that are on several dashboards. Those that read the same for a cluster and for one node take a scope.

import { LineInterpolation } from '@grafana/grafana-foundation-sdk/common';
import { graph, stat, timeline } from './panels.js';
import { cluster, max, type QueryScope, sum } from './queries.js';

/** Where the alerts on disk space fire. */
export const FULLNESS_LEVELS = ['green', 0.85, 'orange', 0.93, 'red'];
export const ERROR_LEVELS = ['green', 0.001, 'orange', 0.05, 'red'];

export const requestStats = (scope: QueryScope) => [
  stat({
    title: 'Requests',
    description: 'Client requests per second.',
    unit: 'reqps',
    expr: sum(scope.rate('requests_total')),
  }),
  stat({
    title: 'Errors',
    description: 'The share of requests that were answered with a 5xx status.',
    unit: 'percentunit',
    expr: scope.errorShare(),
    levels: ERROR_LEVELS,
  }),
  ...['get', 'put'].map((operation) =>
    stat({
      title: `${operation.toUpperCase()} p99`,
      description: 'To the last byte, so large blobs and slow clients count too.',
      unit: 's',
      expr: scope.latency(0.99, '', `operation="${operation}"`),
    }),
  ),
];

export const fullnessStat = (scope: QueryScope, title: string) =>
  stat({
    title,
    description:
      'The space in use, as a share of that and what is free. Writes are refused shortly before 100%.',
    unit: 'percentunit',
    expr: max(scope.fullness),
    levels: FULLNESS_LEVELS,
  }).decimals(1);

export const trafficGraphs = (scope: QueryScope) => [
  graph({
    title: 'Requests',
    description: 'Client requests by operation. Calls between nodes are not counted.',
    unit: 'reqps',
    width: 6,
    stacked: true,
    series: { '{{operation}}': sum(scope.rate('requests_total'), 'operation') },
  }),
  graph({
    title: 'Requests that did not succeed',
    description:
      'missing: 404, 410. refused: other 4xx. unavailable: 503, no quorum or overload. full: 507. error: other 5xx.',
    unit: 'reqps',
    width: 6,
    stacked: true,
    colored: ['missing', 'refused', 'unavailable', 'full', 'error'],
    series: { '{{outcome}}': sum(scope.rate('requests_total', 'outcome!="ok"'), 'outcome') },
  }),
  graph({
    title: 'Latency',
    description: 'To the last byte, so large blobs and slow clients count too.',
    unit: 's',
    width: 6,
    series: {
      '{{operation}} p99': scope.latency(0.99, 'operation', 'operation!="other"'),
      '{{operation}} p50': scope.latency(0.5, 'operation', 'operation=~"get|put"'),
    },
  }),
  graph({
    title: 'Throughput',
    description: 'Bodies from and to clients, counted when a request ends.',
    unit: 'binBps',
    width: 6,
    series: { in: sum(scope.rate('received_bytes_total')), out: sum(scope.rate('sent_bytes_total')) },
  }),
];

export const SPACE_STATES = {
  live: 'Live',
  trash: 'Trash',
  dead: 'Dead',
  awaiting_unlink: 'Awaiting unlink',
  metadata: 'Metadata',
};

export const spaceGraph = (scope: QueryScope, width = 12) =>
  graph({
    title: 'Disk in use',
    description:
      'The layers add up to the size of the files, every copy counted. Bytes move from live to trash, then to dead, then to awaiting unlink, and are freed.',
    unit: 'bytes',
    width,
    stacked: true,
    colored: Object.keys(SPACE_STATES),
    // A query each, so that the layers lie in the order in which bytes pass through them.
    series: Object.fromEntries(
      Object.keys(SPACE_STATES).map((state) => [state, sum(scope.metric('space_bytes', `state="${state}"`))]),
    ),
  });

/** A value is the sum of each state's series times its place in this list, counted from 1. */
const DISK_STATES: [state: string, text: string, color: string][] = [
  ['slow', 'Slow', 'yellow'],
  ['full', 'Full', 'orange'],
  ['failing', 'Failing', 'red'],
  ['read_only', 'Read-only', 'red'],
];

export function diskHealthTimeline({ metric }: QueryScope, width?: number) {
  const terms = DISK_STATES.map(
    ([state], index) => `${index + 1} * ${max(metric('disk_state', `state="${state}"`), 'node')}`,
  );
  return timeline({
    title: 'Disk health',
    description: 'The worst that a writer sees of its disk. `piecestore status` says what to do.',
    width,
    words: {
      0: ['Healthy', 'green'],
      ...Object.fromEntries(DISK_STATES.map(([, ...word], index) => [index + 1, word])),
    },
    series: { '{{node}}': terms.join(' + ') },
  });
}

/** The first that holds is shown. Its value is its place in this list, counted from 2. */
const JOB_ENDS: [results: string, text: string, color: string][] = [
  ['failed|rejected', 'Failed', 'red'],
  ['done', 'Done', 'green'],
  ['aborted|refused', 'Put off', 'yellow'],
];

/** The end of a job is read from a counter, so a job that began and ended between two scrapes shows too. */
export function gcJobsTimeline(width: number) {
  const ends = JOB_ENDS.map(([results], index) => {
    const ended = sum(cluster.rate('operator_gc_jobs_total', `result=~"${results}"`), 'node');
    return `(${ended} > 0) * 0 + ${index + 2}`;
  });
  return timeline({
    title: 'GC jobs',
    description:
      'Every job shows by how it ended, however short it was. One that was put off is tried again.',
    width,
    words: {
      0: ['Idle', 'transparent'],
      1: ['Running', 'blue'],
      ...Object.fromEntries(JOB_ENDS.map(([, ...word], index) => [index + 2, word])),
    },
    series: { '{{node}}': [...ends, max(cluster.peak('gc_job_running'), 'node')].join('\nor ') },
  });
}

export const pendingNodesGraph = (width: number) =>
  graph({
    title: 'Nodes yet to finish',
    description:
      'Nodes that owe a GC job, and nodes that have yet to apply the latest restore. One that is down keeps its debt.',
    width,
    series: {
      'GC round': max(cluster.peak('operator_compaction_pending_nodes')),
      restore: max(cluster.peak('operator_restore_pending_nodes')),
    },
  })
    .decimals(0)
    .lineInterpolation(LineInterpolation.StepAfter);
