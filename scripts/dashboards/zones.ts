// Only Kubernetes tells the operator where a node is, so this dashboard is empty for `piecestore up`.

import { BigValueColorMode, LineInterpolation } from '@grafana/grafana-foundation-sdk/common';
import { dashboard } from './frame.js';
import { graph, stat, timeline } from './panels.js';
import { cluster, max, min, sum } from './queries.js';
import { FULLNESS_LEVELS } from './shared-panels.js';

const { metric, rate } = cluster;
const ZONES = max(metric('operator_node_zone'), 'node, zone');
const LOST = metric('operator_zone_loss_partitions');

/** Gives each node's series the label of its zone. Two leaders of the operator may briefly disagree, so one is picked. */
const inZone = (byNode: string): string =>
  `(${byNode}) * on (node) group_left (zone) topk by (node) (1, ${ZONES})`;

const READY = inZone(min(metric('operator_node_ready'), 'node'));

const top = [
  stat({
    title: 'Survives the loss of a zone',
    description:
      'Whether every partition keeps a majority of its owners without any one zone. A zone is a value of placement.topologyKey, which is the host unless it is set.',
    width: 8,
    expr: `${max(LOST)} == bool 0`,
    words: { 0: ['No', 'orange'], 1: ['Yes', 'green'] },
  }).colorMode(BigValueColorMode.Background),
  stat({
    title: 'Zones',
    description: 'With fewer zones than copies, some copies share one.',
    width: 8,
    expr: `count(${max(metric('operator_node_zone'), 'zone')})`,
  }),
  stat({
    title: 'Zones with a node down',
    description: 'Nodes that are down in several zones may be owners of the same partitions.',
    width: 8,
    expr: sum(`${min(READY, 'zone')} == bool 0`),
    levels: ['green', 1, 'orange', 2, 'red'],
  }),
  timeline({
    title: 'Nodes by zone',
    description: 'A node that comes up in another zone begins a new line.',
    width: 12,
    words: { 0: ['Down', 'red'], 1: ['Ready', 'green'] },
    series: { '{{zone}}: {{node}}': READY },
  }),
  graph({
    title: 'Partitions that depend on a zone',
    description: 'How many of the 1,024 partitions would lose their majority with that zone alone.',
    width: 12,
    series: { '{{zone}}': max(LOST, 'zone') },
  })
    .decimals(0)
    .lineInterpolation(LineInterpolation.StepAfter),
];

const balance = [
  graph({
    title: 'Disk in use by zone',
    description: 'With as many zones as copies, each zone holds one whole copy.',
    unit: 'bytes',
    series: { '{{zone}}': sum(inZone(sum(metric('space_bytes'), 'node')), 'zone') },
  }),
  graph({
    title: 'Fullest disk by zone',
    description: "A zone's nodes share its copies, so the zone with the fewest nodes fills first.",
    unit: 'percentunit',
    lines: FULLNESS_LEVELS.slice(1),
    series: { '{{zone}}': max(inZone(cluster.fullness), 'zone') },
  }),
  graph({
    title: 'Requests by zone',
    description: 'By the node that took the request.',
    unit: 'reqps',
    stacked: true,
    series: { '{{zone}}': sum(inZone(sum(rate('requests_total'), 'node')), 'zone') },
  }),
];

export const zones = dashboard({
  uid: 'zones',
  title: 'Zones',
  description: 'Would the cluster survive the loss of a zone?',
  from: 'now-24h',
  top,
  rows: { Balance: balance },
});
