// Panels that read the same for a cluster and for one node. Each takes the scope of its queries.

import { graph, stat, timeline } from './panels.js';
import { max, type QueryScope, sum } from './queries.js';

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
