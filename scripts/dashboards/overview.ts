import { BigValueColorMode } from '@grafana/grafana-foundation-sdk/common';
import { dashboard } from './frame.js';
import { graph, nodeTable, stat, timeline, type Words } from './panels.js';
import { cluster, condition, max, min, sum } from './queries.js';
import {
  diskHealthTimeline,
  ERROR_LEVELS,
  FULLNESS_LEVELS,
  fullnessStat,
  requestStats,
  spaceGraph,
  trafficGraphs,
} from './shared-panels.js';

const { metric, rate } = cluster;
const MARGIN = min(metric('operator_quorum_margin_nodes'));
const YES_OR_NO: Words = { 0: ['No', 'red'], 1: ['Yes', 'green'] };

/** The first that holds is shown. */
const HEALTH: [text: string, color: string, holds: string][] = [
  ['No quorum', 'red', `${MARGIN} < 0`],
  ['Damaged', 'red', `${max(metric('unrepairable_items'))} > 0`],
  ['GC stopped', 'red', `${condition('GCVerified', 'false')} == 1`],
  ['Sick disk', 'orange', `${max(metric('operator_node_disk_state'))} > 0`],
  ['Stalled', 'orange', `${condition('Stalled', 'true')} == 1`],
  ['Degraded', 'orange', `${condition('Ready', 'false')} + ${condition('Replicated', 'false')} > 0`],
  ['Healthy', 'green', `${condition('Ready', 'true')} == 1`],
  ['Unmanaged', 'orange', `count(${cluster.select('up')})`],
];

const top = [
  stat({
    title: 'Health',
    description:
      'The worst that is true of the cluster. `piecestore status` gives the reason. Unmanaged: the operator or Redis is down, and the nodes serve without them.',
    expr: HEALTH.map(([, , holds], code) => `(${holds}) * 0 + ${code}`).join('\nor '),
    words: Object.fromEntries(HEALTH.map(([text, color], code) => [code, [text, color]])),
  }).colorMode(BigValueColorMode.Background),
  stat({
    title: 'Can lose',
    description: 'How many more nodes may fail with every partition keeping a majority of its owners.',
    unit: 'suffix: more',
    expr: MARGIN,
    levels: ['red', 0, 'orange', 1, 'green'],
    words: { 0: ['No node', 'orange'], 1: ['1 node', 'green'] },
  }),
  ...requestStats(cluster),
  stat({
    title: 'Disk in use',
    description: 'On all nodes, every copy counted.',
    unit: 'bytes',
    expr: sum(metric('space_bytes')),
  }),
  fullnessStat(cluster, 'Fullest disk'),
  nodeTable({
    title: 'Nodes',
    description: 'Each node now. Its name leads to its own dashboard.',
    width: 24,
    height: 6,
    columns: [
      { title: 'Ready', expr: min(metric('operator_node_ready'), 'node'), words: YES_OR_NO },
      { title: 'In sync', expr: min(metric('operator_node_in_sync'), 'node'), words: YES_OR_NO },
      { title: 'Requests', unit: 'reqps', expr: sum(rate('requests_total'), 'node') },
      { title: 'Errors', unit: 'percentunit', expr: cluster.errorShare('node'), levels: ERROR_LEVELS },
      { title: 'p99', unit: 's', expr: cluster.latency(0.99, 'node') },
      { title: 'In use', unit: 'bytes', expr: sum(metric('space_bytes'), 'node') },
      { title: 'Full', unit: 'percentunit', expr: cluster.fullness, levels: FULLNESS_LEVELS },
      { title: 'Unrepairable', expr: max(metric('unrepairable_items'), 'node'), levels: ['text', 1, 'red'] },
    ],
  }),
];

const space = [
  spaceGraph(cluster),
  graph({
    title: 'How full',
    description: 'Each volume. The dashed lines are where the alerts fire.',
    unit: 'percentunit',
    width: 12,
    lines: FULLNESS_LEVELS.slice(1),
    series: { '{{node}}': cluster.fullness },
  }),
  diskHealthTimeline(cluster, 24),
];

const replication = [
  timeline({
    title: 'Nodes over time',
    description: 'A node that is catching up takes writes, but does not count for reads of what it lacks.',
    width: 12,
    words: { 0: ['Down', 'red'], 1: ['Catching up', 'yellow'], 2: ['In sync', 'green'] },
    series: {
      '{{node}}': `${min(metric('operator_node_ready'), 'node')} * (1 + ${min(metric('operator_node_in_sync'), 'node')})`,
    },
  }),
  graph({
    title: 'Quorum failures',
    description: 'Reads and writes that did not reach a majority, by the node that took the request.',
    unit: 'ops',
    width: 6,
    series: { '{{node}}': sum(rate('quorum_failures_total'), 'node') },
  }),
  graph({
    title: 'Repair backlog',
    description: 'Rows that a node knows it lacks and has yet to copy.',
    unit: 'short',
    width: 6,
    series: { '{{node}}': max(metric('repair_backlog_rows'), 'node') },
  }),
  graph({
    title: 'Races and doubts',
    description:
      'Writes that lost a race and began again, rows written again to settle a doubt, and reads from only half of the owners.',
    unit: 'ops',
    width: 12,
    series: {
      'write conflicts': sum(rate('write_conflicts_total')),
      'repeated rows': sum(rate('repeated_rows_total')),
      'degraded reads': sum(rate('degraded_reads_total')),
    },
  }),
  graph({
    title: 'Feature level',
    description:
      'It rises once every process is upgraded. From then on, older releases cannot run the cluster.',
    unit: 'short',
    width: 12,
    series: { '{{node}}': max(metric('feature_level'), 'node') },
  }),
];

const operator = [
  timeline({
    title: 'Conditions',
    description: 'The conditions of the StoreCluster that should be true.',
    words: { 0: ['Not true', 'orange'], 1: ['True', 'green'] },
    series: {
      '{{condition}}': max(
        metric('operator_condition', 'condition=~"Ready|Replicated|GCVerified"', 'status="true"'),
        'condition',
      ),
    },
  }),
  graph({
    title: 'Reconciles',
    description: 'About one a second when all is quiet. A conflict is tried again at once.',
    unit: 'ops',
    stacked: true,
    colored: ['ok', 'conflict', 'error'],
    series: { '{{result}}': sum(rate('operator_reconciles_total'), 'result') },
  }),
  graph({
    title: 'Clock skew',
    description:
      'How far each node is ahead of the operator. At five minutes either way, it refuses GC jobs.',
    unit: 's',
    signed: true,
    series: { '{{node}}': max(metric('operator_clock_skew_seconds'), 'node') },
  }),
];

export const overview = dashboard({
  uid: 'overview',
  title: 'Overview',
  description: 'Is the cluster healthy, is it fast, and how full is it?',
  from: 'now-6h',
  top,
  rows: { Traffic: trafficGraphs(cluster), Space: space, Replication: replication, Operator: operator },
});
