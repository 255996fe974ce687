import { LineInterpolation } from '@grafana/grafana-foundation-sdk/common';
import { dashboard } from './frame.js';
import { graph, stat } from './panels.js';
import { cluster, max, min, sum } from './queries.js';
import { gcJobsTimeline, pendingNodesGraph } from './shared-panels.js';

const { metric } = cluster;
const NEXT_RUN = metric('operator_next_run_timestamp_seconds');
const lastRun = (...matchers: string[]): string => metric('operator_last_run_timestamp_seconds', ...matchers);

const moment = (title: string, description: string, seconds: string) =>
  stat({
    title,
    description,
    unit: 'dateTimeFromNow',
    width: 6,
    expr: `(${seconds}) * 1000`,
    words: { 0: ['None', 'text'] },
  });

const top = [
  stat({
    title: 'Running',
    description:
      'Changes of retention, restores and compactions. `piecestore runs` names them, and says what each did.',
    width: 6,
    expr: sum(max(metric('operator_runs', 'state="running"'), 'kind')),
    levels: ['blue'],
    words: { 0: ['None', 'text'] },
  }),
  moment(
    'Next run',
    'When the first upcoming run is due. A time in the past means that it is waiting to begin.',
    `${min(`${NEXT_RUN} > 0`)} or ${max(NEXT_RUN)}`,
  ),
  ...['done', 'failed'].map((result) =>
    moment(
      `Last run ${result}`,
      `When a run in the status's history last ended as ${result}.`,
      max(lastRun(`result="${result}"`)),
    ),
  ),
  graph({
    title: 'Upcoming and running',
    description: 'The next scheduled round counts as upcoming.',
    width: 12,
    series: { '{{kind}} {{state}}': max(metric('operator_runs'), 'kind, state') },
  })
    .decimals(0)
    .lineInterpolation(LineInterpolation.StepAfter),
  graph({
    title: 'Since the last run ended',
    description: 'Each drop is the end of a run, however short it was.',
    unit: 's',
    width: 12,
    series: { '{{kind}} {{result}}': `time() - (${max(lastRun(), 'kind, result')} > 0)` },
  }),
];

const nodes = [
  gcJobsTimeline(12),
  pendingNodesGraph(6),
  graph({
    title: 'Names that a restore left out',
    description: 'Deletes that the latest restore could not undo, because no owner has the bytes.',
    width: 6,
    series: { '{{node}}': max(metric('restore_lost_names'), 'node') },
  }).decimals(0),
];

export const runs = dashboard({
  uid: 'runs',
  title: 'Runs',
  description: 'What is running, what comes next, and did the last run succeed?',
  from: 'now-7d',
  top,
  rows: { 'On the nodes': nodes },
});
