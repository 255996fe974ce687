// Each alert keeps only the labels that name its cluster or node, so that a restarted pod or a new leader of the
// operator goes on with the same alert.

import { SERVER_ERRORS } from './queries.js';

const CLUSTER = 'namespace, store_cluster';
const NODE = `${CLUSTER}, node`;
const OPERATION = `${CLUSTER}, operation`;
const THE_CLUSTER = '{{ $labels.namespace }}/{{ $labels.store_cluster }}';
const THE_NODE = '{{ $labels.namespace }}/{{ $labels.node }}';

const ofCluster = (series: string): string => `max by (${CLUSTER}) (${series})`;
const ofNode = (series: string): string => `max by (${NODE}) (${series})`;
const ofKind = (series: string): string => `max by (${CLUSTER}, kind) (${series})`;
const condition = (type: string, status: string): string =>
  `${ofCluster(`piecestore_operator_condition{condition="${type}", status="${status}"}`)} == 1`;
const requests = (matchers: string): string =>
  `sum by (${CLUSTER}) (rate(piecestore_requests_total${matchers}[5m]))`;
const s3Requests = (by: string, matcher = ''): string =>
  `sum by (${by}) (rate(piecestore_s3_requests_total${matcher && `{${matcher}}`}[5m]))`;
/** The operator's series stands in for a writer that cannot open its volume. */
const diskIs = (state: string, over = (series: string): string => series) =>
  ofNode(
    ['piecestore_disk_state', 'piecestore_operator_node_disk_state']
      .map((name) => over(`${name}{state="${state}"}`))
      .join(' or '),
  );
/** For a gauge that stays above zero after an incident: the alert fires only for `period` after it rises. */
const risenWithin = (period: string, name: string): string[] => [
  `${ofNode(name)} > 0`,
  `unless ${ofNode(name)} <= ${ofNode(`max_over_time(${name}[30m] offset ${period})`)}`,
];

const MARGIN = ofCluster('piecestore_operator_quorum_margin_nodes');
const BACKLOG = ofNode('piecestore_verifier_backlog_receipts');
const FREE = ofNode('piecestore_free_bytes');
const FREE_SHARE = `${FREE} / (${FREE} + sum by (${NODE}) (piecestore_space_bytes))`;
const CERTIFICATE_LEFT = `${ofCluster('piecestore_operator_certificate_expiry_timestamp_seconds')} - time()`;

const ALERTS = {
  NodeDown: {
    expr: [`min by (${NODE}) (piecestore_operator_node_ready or up{store_cluster!=""}) == 0`],
    for: '5m',
    severity: 'warning',
    summary: 'A node is down.',
    description: `The writer or verifier of ${THE_NODE} is not ready, or cannot be scraped.`,
  },
  QuorumAtRisk: {
    expr: [`${MARGIN} == 0`, `and ${ofCluster('piecestore_operator_replication_factor')} > 2`],
    for: '15m',
    severity: 'warning',
    summary: 'One more failure would cost a quorum.',
    description: `${THE_CLUSTER} has so many nodes down or resyncing that it cannot spare another.`,
  },
  QuorumLost: {
    expr: [`${MARGIN} < 0`],
    for: '2m',
    severity: 'critical',
    summary: 'Partitions have lost their quorum.',
    description: `${THE_CLUSTER} has too many nodes down or resyncing to serve every name.`,
  },
  RequestsFailing: {
    expr: [`${requests(`{${SERVER_ERRORS}}`)}`, `/ ${requests('')} > 0.05`],
    for: '10m',
    severity: 'critical',
    summary: 'Requests are failing.',
    description: `${THE_CLUSTER} answers {{ $value | humanizePercentage }} of requests with a server error.`,
  },
  S3OperationFailing: {
    expr: [s3Requests(OPERATION, SERVER_ERRORS), `/ ${s3Requests(OPERATION)} > 0.2`],
    for: '15m',
    severity: 'warning',
    summary: 'One kind of S3 request keeps failing.',
    description: `${THE_CLUSTER} answers {{ $value | humanizePercentage }} of {{ $labels.operation }} requests with a server error.`,
  },
  S3RequestsDenied: {
    expr: [
      `${s3Requests(CLUSTER, 'outcome="denied"')} / ${s3Requests(CLUSTER)} > 0.25`,
      `and ${s3Requests(CLUSTER, 'outcome="denied"')} > 0.1`,
    ],
    for: '15m',
    severity: 'warning',
    summary: 'Many S3 requests are denied.',
    description: `${THE_CLUSTER} answers {{ $value | humanizePercentage }} of S3 requests with 403.`,
  },
  CertificateExpiring: {
    expr: [`${CERTIFICATE_LEFT} < 7 * 86400`],
    for: '1h',
    severity: 'warning',
    summary: 'A TLS certificate ends within a week.',
    description: `The certificate of ${THE_CLUSTER} has {{ $value | humanizeDuration }} left.`,
  },
  CertificateAlmostExpired: {
    expr: [`${CERTIFICATE_LEFT} < 6 * 3600`],
    for: '5m',
    severity: 'critical',
    summary: 'A TLS certificate ends within hours, or has ended.',
    description: `The certificate of ${THE_CLUSTER} has {{ $value | humanizeDuration }} left. Then clients and peers refuse it.`,
  },
  DiskFilling: {
    expr: [
      `${FREE_SHARE} < 0.15`,
      `or ${FREE_SHARE} < 0.4`,
      `and ${ofNode('predict_linear(piecestore_free_bytes[1d], 4 * 86400)')} < 0`,
    ],
    for: '1h',
    severity: 'warning',
    summary: 'A volume is low on space, or will be full within four days.',
    description: `${THE_NODE} has {{ $value | humanizePercentage }} of its space left.`,
  },
  DiskAlmostFull: {
    expr: [`${FREE_SHARE} < 0.07`],
    for: '5m',
    severity: 'critical',
    summary: 'A volume is about to refuse writes.',
    description: `${THE_NODE} has {{ $value | humanizePercentage }} of its space left.`,
  },
  DiskFull: {
    expr: [`${diskIs('full')} == 1`],
    for: '5m',
    severity: 'critical',
    summary: 'A volume has no room for new data.',
    description: `${THE_NODE} stores no new blobs, so what is written now has a copy less or is refused.`,
  },
  DiskReadOnly: {
    expr: [`${diskIs('read_only')} == 1`],
    for: '2m',
    severity: 'critical',
    summary: 'A volume is read-only.',
    description: `${THE_NODE} takes no writes or deletes, and counts for no write's majority.`,
  },
  DiskFailing: {
    expr: [`${diskIs('failing', (series) => `avg_over_time(${series}[15m])`)} > 0.2`],
    for: '5m',
    severity: 'critical',
    summary: 'A disk keeps giving errors.',
    description: `Reads, writes or syncs fail on the volume of ${THE_NODE}.`,
  },
  DiskSlow: {
    expr: [`${diskIs('slow', (series) => `avg_over_time(${series}[15m])`)} > 0.5`],
    for: '10m',
    severity: 'warning',
    summary: 'A disk is slow or hangs.',
    description: `${THE_NODE} falls behind the other owners, and repair has to make up for it.`,
  },
  BlobsLacking: {
    expr: [`${ofNode('piecestore_lacks_blobs')} == 1`],
    for: '1h',
    severity: 'warning',
    summary: 'A node has yet to copy some blobs.',
    description: `Some data has a copy less, since ${THE_NODE} holds its rows without the bytes.`,
  },
  BookmarkDamaged: {
    expr: risenWithin('6h', 'piecestore_damaged_bookmarks'),
    severity: 'warning',
    summary: 'A small file on a volume was damaged.',
    description: `${THE_NODE} has begun {{ $value }} damaged bookmarks anew. Its disk may be going bad.`,
  },
  WorkerFailing: {
    expr: [`${ofNode('piecestore_worker_failing{worker!="restore"}')} == 1`],
    for: '30m',
    severity: 'warning',
    summary: 'Background work keeps failing.',
    description: `Repair, scrub or the upkeep of an engine keeps failing on ${THE_NODE}.`,
  },
  VerifierRejection: {
    expr: [
      condition('GCVerified', 'false'),
      `or ${ofCluster('increase(piecestore_verifier_verdicts_total{verdict="rejected"}[10m])')} > 0`,
    ],
    severity: 'critical',
    summary: 'A verifier rejected a compaction.',
    description: `Nothing was unlinked, and GC is stopped in ${THE_CLUSTER} until a compaction is requested.`,
  },
  VerifierBacklog: {
    expr: [
      `${BACKLOG} >= 100`,
      `or ${BACKLOG} > 0`,
      `unless ${ofNode('increase(piecestore_verifier_verdicts_total[30m])')} > 0`,
    ],
    for: '1h',
    severity: 'warning',
    summary: 'A verifier is stuck or far behind.',
    description: `${THE_NODE} has {{ $value }} receipts waiting, and their space is not freed.`,
  },
  CompactionOverdue: {
    expr: [
      `${ofCluster('piecestore_operator_compaction_pending_nodes')} > 0`,
      `and time() - ${ofCluster('piecestore_operator_last_compaction_timestamp_seconds')} > 12 * 3600`,
    ],
    for: '12h',
    severity: 'warning',
    summary: 'A GC round is not finishing.',
    description: `{{ $value }} nodes of ${THE_CLUSTER} owe a GC job, and no round has ended for a day.`,
  },
  RolloutStuck: {
    expr: [`count by (${CLUSTER}) (piecestore_operator_retention_current == 0)`],
    for: '15m',
    severity: 'warning',
    summary: 'A change of retention is not finishing.',
    description: `{{ $value }} processes of ${THE_CLUSTER} do not yet follow the retention in force.`,
  },
  RestoreStuck: {
    expr: [`${ofNode('piecestore_restore_waiting or piecestore_worker_failing{worker="restore"}')} == 1`],
    for: '15m',
    severity: 'warning',
    summary: 'A restore cannot go on.',
    description: `${THE_NODE} cannot finish its share of a restore, and runs no GC job until it has.`,
  },
  RestoreLostNames: {
    expr: risenWithin('1d', 'piecestore_restore_lost_names'),
    severity: 'warning',
    summary: 'A restore could not bring everything back.',
    description: `${THE_NODE} found no good copy for {{ $value }} deleted names, which stay deleted.`,
  },
  RunFailed: {
    expr: [
      `time() - (${ofKind('piecestore_operator_last_run_timestamp_seconds{result="failed"}')} > 0) < 86400`,
    ],
    severity: 'warning',
    summary: 'A run failed.',
    description: `A {{ $labels.kind }} run of ${THE_CLUSTER} failed {{ $value | humanizeDuration }} ago.`,
  },
  RunOverdue: {
    expr: [`time() - (${ofKind('piecestore_operator_next_run_timestamp_seconds')} > 0) > 0`],
    for: '1h',
    severity: 'warning',
    summary: 'A run is due and has not begun.',
    description: `A {{ $labels.kind }} run of ${THE_CLUSTER} was due {{ $value | humanizeDuration }} ago.`,
  },
  UnrepairableData: {
    expr: [`${ofNode('piecestore_unrepairable_items')} > 0`],
    for: '5m',
    severity: 'critical',
    summary: 'Data is damaged and no good copy was found.',
    description: `${THE_NODE} has {{ $value }} damaged items that no other owner could replace.`,
  },
  ClockSkew: {
    expr: [`${ofNode('abs(piecestore_operator_clock_skew_seconds)')} > 60`],
    for: '10m',
    severity: 'warning',
    summary: "A node's clock is off.",
    description: `The clock of ${THE_NODE} is {{ $value | humanizeDuration }} from the operator's.`,
  },
  Stalled: {
    expr: [condition('Stalled', 'true')],
    for: '15m',
    severity: 'warning',
    summary: 'The operator needs a person.',
    description: `The Stalled condition of ${THE_CLUSTER} says what it cannot put right by itself.`,
  },
  Unmanaged: {
    expr: [
      `(count by (${CLUSTER}) (up{store_cluster!=""})`,
      `unless ${ofCluster('rate(piecestore_operator_reconciles_total{result="ok"}[5m])')} > 0)`,
      `or ${condition('Ready', 'unknown')}`,
    ],
    for: '10m',
    severity: 'warning',
    summary: 'No operator is looking after a cluster.',
    description: `${THE_CLUSTER} goes on serving, but with no GC, restore or roll-out, and most alerts are blind.`,
  },
};

/** `runbook` is the name that release 0.1.0 gave the link, and that users' templates may read. */
function runbookOf(alert: string): object {
  const link = `docs/runbooks.md#piecestore${alert.toLowerCase()}`;
  return { runbook_url: link, runbook: link };
}

export function alertRules(): object {
  const rules = Object.entries(ALERTS).map(([name, { expr, severity, summary, description, ...rest }]) => ({
    alert: `Piecestore${name}`,
    expr: expr.join('\n'),
    ...rest,
    labels: { severity },
    annotations: { summary, description, ...runbookOf(name) },
  }));
  return { groups: [{ name: 'piecestore', rules }] };
}
