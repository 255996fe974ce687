import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { promtool } from '../support/prometheus.js';
import { temporaryDirectory } from '../support/temporary-directory.js';
import { RULES, rules } from '../monitoring/chart.js';

/** A series has a sample each minute, or none. */
type Series = Record<string, number | ((minute: number) => number | undefined)>;

const DAY = 1440;
const CLUSTER = { namespace: 'team', store_cluster: 'demo' };
const OF_CLUSTER = 'namespace="team", store_cluster="demo"';
const OF_NODE = `${OF_CLUSTER}, node="demo-0"`;

const operator = (name: string, more = '') =>
  `piecestore_operator_${name}{${OF_CLUSTER}, pod="leader"${more}}`;
const node = (name: string, more = '') => `${name}{${OF_NODE}, instance="first"${more}}`;
const condition = (type: string, status: string) =>
  operator('condition', `, condition="${type}", status="${status}"`);
const during =
  (from: number, to: number, inside?: number, outside = 0) =>
  (minute: number) =>
    minute >= from && minute < to ? inside : outside;

const READY = operator('node_ready', ', node="demo-0"');
const UP = node('up', ', container="verifier"');
const MARGIN = operator('quorum_margin_nodes');
const FACTOR = operator('replication_factor');
const PENDING = operator('compaction_pending_nodes');
const LAST_ROUND = operator('last_compaction_timestamp_seconds');
const CURRENT = operator('retention_current', ', node="demo-0", role="writer"');
const NEXT_RUN = operator('next_run_timestamp_seconds', ', kind="restore"');
const lastRun = (result: string) =>
  operator('last_run_timestamp_seconds', `, kind="restore", result="${result}"`);
const SKEW = operator('clock_skew_seconds', ', node="demo-0"');
const PASSES = operator('reconciles_total', ', result="ok"');
const FREE = node('piecestore_free_bytes');
const USED = node('piecestore_space_bytes', ', state="live"');
const BACKLOG = node('piecestore_verifier_backlog_receipts');
const DAMAGE = node('piecestore_unrepairable_items');
const LACKING = node('piecestore_lacks_blobs');
const BOOKMARKS = node('piecestore_damaged_bookmarks');
const WAITING = node('piecestore_restore_waiting');
const LOST = node('piecestore_restore_lost_names');
const disk = (state: string) => node('piecestore_disk_state', `, state="${state}"`);
const heardDisk = (state: string) => operator('node_disk_state', `, node="demo-0", state="${state}"`);
const failing = (worker: string) => node('piecestore_worker_failing', `, worker="${worker}"`);
const verdicts = (verdict: string) => node('piecestore_verifier_verdicts_total', `, verdict="${verdict}"`);
const requests = (outcome: string) => node('piecestore_requests_total', `, outcome="${outcome}"`);
const s3 = (operation: string, outcome: string) =>
  node('piecestore_s3_requests_total', `, operation="${operation}", outcome="${outcome}"`);
const CERTIFICATE = operator('certificate_expiry_timestamp_seconds');

const HEALTHY: Series = {
  [UP]: 1,
  'up{namespace="team", job="another-product"}': 0,
  [READY]: 1,
  [MARGIN]: 1,
  [FACTOR]: 3,
  [PENDING]: 0,
  [LAST_ROUND]: 0,
  [CURRENT]: 1,
  [NEXT_RUN]: 0,
  [lastRun('failed')]: 0,
  [SKEW]: -0.2,
  [PASSES]: (minute) => 60 * minute,
  [condition('Ready', 'unknown')]: 0,
  [condition('Stalled', 'true')]: 0,
  [condition('GCVerified', 'false')]: 0,
  [FREE]: 5000,
  [USED]: 5000,
  [BACKLOG]: 0,
  [DAMAGE]: 0,
  [LACKING]: 0,
  [BOOKMARKS]: 0,
  [WAITING]: 0,
  [LOST]: 0,
  [failing('scrub')]: 0,
  [failing('restore')]: 0,
  ...Object.fromEntries(
    ['read_only', 'failing', 'full', 'slow'].flatMap((state) => [
      [disk(state), 0],
      [heardDisk(state), 0],
    ]),
  ),
  [verdicts('accepted')]: (minute) => minute,
  [verdicts('rejected')]: 0,
  [requests('ok')]: (minute) => 90 * minute,
  [requests('missing')]: (minute) => 10 * minute,
  [requests('unavailable')]: 0,
  [s3('GetObject', 'ok')]: (minute) => 57 * minute,
  [s3('GetObject', 'denied')]: 0,
  [s3('UploadPart', 'ok')]: (minute) => 3 * minute,
  [s3('UploadPart', 'error')]: 0,
  [CERTIFICATE]: 60 * 30 * DAY,
};

const filling = (free: (minute: number) => number) => ({
  [FREE]: free,
  [USED]: (minute: number) => 10_000 - free(minute),
});

/** The alert, its cause, the minute by which it fires, the figure in its description, and what differs from health. */
const FIRING: [string, string, number, string, Series][] = [
  ['NodeDown', 'a node is not ready', 6, '', { [READY]: 0 }],
  ['NodeDown', 'a process cannot be scraped', 6, '', { [UP]: 0 }],
  ['QuorumAtRisk', 'one of three owners is out', 16, '', { [MARGIN]: 0 }],
  ['QuorumLost', 'two of three owners are out', 3, '', { [MARGIN]: -1 }],
  ['RequestsFailing', 'a fifth of requests fail', 12, '20%', { [requests('unavailable')]: (m) => 25 * m }],
  [
    'S3OperationFailing',
    'a quarter of parts fail among many reads',
    17,
    '25%',
    { [s3('UploadPart', 'error')]: (m) => m },
  ],
  [
    'S3RequestsDenied',
    'a busy client has lost its key',
    17,
    '50%',
    { [s3('GetObject', 'denied')]: (m) => 60 * m },
  ],
  ['CertificateExpiring', 'it is not renewed', 61, '2d 22h 59m 0s', { [CERTIFICATE]: 60 * 3 * DAY }],
  ['CertificateAlmostExpired', 'it has hours left', 6, '1h 54m 0s', { [CERTIFICATE]: 7200 }],
  ['CertificateAlmostExpired', 'it has ended', 6, '-5m 0s', { [CERTIFICATE]: 60 }],
  ['DiskFilling', 'a tenth is left', 61, '10%', filling(() => 1000)],
  ['DiskFilling', 'a third is left and going fast', 100, '30%', filling((minute) => 3100 - minute)],
  ['DiskAlmostFull', 'a twentieth is left', 6, '5%', filling(() => 500)],
  ['DiskFull', 'a quota refuses blobs though there is space', 6, '', { [disk('full')]: 1 }],
  ['DiskReadOnly', 'a volume turns read-only', 3, '', { [disk('read_only')]: 1 }],
  [
    'DiskReadOnly',
    'only the operator hears of it',
    3,
    '',
    { [disk('read_only')]: () => undefined, [heardDisk('read_only')]: 1 },
  ],
  ['DiskFailing', 'errors come every few minutes', 30, '', { [disk('failing')]: (m) => Number(m % 3 === 0) }],
  ['DiskSlow', 'a disk is slow most of the time', 30, '', { [disk('slow')]: (m) => Number(m % 4 < 3) }],
  ['BlobsLacking', 'a node does not catch up', 61, '', { [LACKING]: 1 }],
  ['BookmarkDamaged', 'a writer starts with two', 6, '2', { [BOOKMARKS]: during(5, DAY, 2) }],
  ['WorkerFailing', 'the scrub keeps failing', 31, '', { [failing('scrub')]: 1 }],
  ['RestoreStuck', 'a restore waits', 16, '', { [WAITING]: 1 }],
  ['RestoreStuck', 'a restore keeps failing', 40, '', { [failing('restore')]: 1 }],
  ['RestoreLostNames', 'a restore goes past lost bytes', 6, '16', { [LOST]: during(5, DAY, 16) }],
  ['VerifierRejection', 'GC is stopped', 1, '', { [condition('GCVerified', 'false')]: 1 }],
  ['VerifierRejection', 'only the verifier says so', 3, '', { [verdicts('rejected')]: during(2, DAY, 1) }],
  ['VerifierBacklog', 'a verifier is far behind', 61, '150', { [BACKLOG]: 150 }],
  ['VerifierBacklog', 'a verifier gives no verdict', 62, '2', { [BACKLOG]: 2, [verdicts('accepted')]: 7 }],
  ['CompactionOverdue', 'a round never ends', DAY + 2, '2', { [PENDING]: 2 }],
  ['RolloutStuck', 'a writer stays behind', 16, '1', { [CURRENT]: 0 }],
  ['RunFailed', 'a restore fails', 6, '1m 0s', { [lastRun('failed')]: during(5, DAY, 300) }],
  ['RunOverdue', 'a restore does not begin', 67, '1h 2m 0s', { [NEXT_RUN]: 300 }],
  ['UnrepairableData', 'a blob has no good copy', 6, '3', { [DAMAGE]: 3 }],
  ['ClockSkew', 'a clock is behind', 11, '2m 0s', { [SKEW]: -120 }],
  ['Stalled', 'the operator needs a person', 16, '', { [condition('Stalled', 'true')]: 1 }],
  ['Unmanaged', 'the operator is gone', 11, '', { [PASSES]: () => undefined }],
  ['Unmanaged', 'Redis is down', 11, '', { [condition('Ready', 'unknown')]: 1 }],
];

const SILENT: [string, number, Series][] = [
  [
    'a healthy cluster with a nightly round',
    2 * DAY,
    {
      [PENDING]: (minute) => Number(minute % DAY < 120),
      [LAST_ROUND]: (minute) => Math.max(0, 60 * (minute - ((minute + DAY - 120) % DAY))),
    },
  ],
  [
    'rounds that follow each other without a break',
    DAY + 60,
    {
      [PENDING]: 2,
      [LAST_ROUND]: (minute) => 60 * (minute - (minute % 180)),
    },
  ],
  [
    'a rolling upgrade',
    40,
    { [READY]: during(5, 9, 0, 1), [UP]: during(5, 9, 0, 1), [MARGIN]: during(5, 17, 0, 1) },
  ],
  ['a single node, which never had one to spare', 30, { [MARGIN]: 0, [FACTOR]: 1 }],
  ['an idle cluster', 30, { [requests('ok')]: 0, [requests('missing')]: 0 }],
  ['a burst of failed parts', 40, { [s3('UploadPart', 'error')]: during(10, DAY, 100) }],
  [
    'a stray S3 request each minute to an idle cluster',
    40,
    { [s3('GetObject', 'ok')]: 0, [s3('UploadPart', 'ok')]: 0, [s3('GetObject', 'denied')]: (m) => m },
  ],
  ['a cluster without TLS', 90, { [CERTIFICATE]: () => undefined }],
  [
    'a certificate that is renewed a week before its end',
    120,
    { [CERTIFICATE]: during(0, 40, 60 * 7 * DAY, 60 * 30 * DAY) },
  ],
  ['a roll-out', 30, { [CURRENT]: during(5, 8, 0, 1) }],
  [
    'a new leader of the operator',
    40,
    {
      [PASSES]: (m) => (m < 10 ? 60 * m : undefined),
      [PASSES.replace('leader', 'heir')]: (m) => (m > 11 ? 60 * m : undefined),
    },
  ],
  ['one bad sector', 60, { [disk('failing')]: during(20, 22, 1) }],
  ['a disk that is slow for five minutes', 60, { [disk('slow')]: during(20, 25, 1) }],
  ['a restore that waits out a restart', 30, { [WAITING]: during(5, 10, 1) }],
  ['a run that is set for tomorrow', 120, { [NEXT_RUN]: 60 * DAY }],
  [
    'a run that waits half an hour for its turn, and one that is cancelled',
    120,
    {
      [NEXT_RUN]: during(0, 35, 300),
      [lastRun('done')]: during(40, DAY, 2400),
      [lastRun('cancelled')]: during(50, DAY, 3000),
    },
  ],
  ['a busy verifier that keeps up', 120, { [BACKLOG]: 3 }],
  ['a disk that is two thirds full and steady', 120, filling(() => 3300)],
];

function runRules(minutes: number, changes: Series, checks: object) {
  const input_series = Object.entries({ ...HEALTHY, ...changes }).map(([series, value]) => {
    const at = (minute: number) => (typeof value === 'number' ? value : (value(minute) ?? '_'));
    return { series, values: Array.from({ length: minutes + 1 }, (_, minute) => at(minute)).join(' ') };
  });
  const file = join(temporaryDirectory(), 'test.yaml');
  const tests = [{ interval: '1m', input_series, ...checks }];
  writeFileSync(file, stringify({ rule_files: [RULES], evaluation_interval: '1m', tests }, { lineWidth: 0 }));
  return promtool(['test', 'rules', file]);
}

/** Holds if just these alerts have fired at any time so far. */
function firedBy(minutes: number, names: string[]) {
  const expr = `group by (alertname) (count_over_time(ALERTS{alertstate="firing"}[${minutes + 1}m]))`;
  const exp_samples = names.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 }));
  return [{ expr, eval_time: `${minutes}m`, exp_samples }];
}

describe('the alerts', () => {
  test('pass the linter, and each has a case that fires it', async () => {
    expect(await promtool(['check', 'rules', '--lint-fatal', RULES])).toMatchObject({ status: 0 });
    expect(new Set(FIRING.map(([name]) => `Piecestore${name}`))).toEqual(
      new Set(rules.map(({ alert }) => alert)),
    );
  });

  test.each(FIRING)('%s alone fires when %s', async (name, _cause, minutes, value, changes) => {
    const { alert, labels, annotations } = rules.find(({ alert }) => alert === `Piecestore${name}`)!;
    const own = Object.entries({ node: 'demo-0', kind: 'restore', operation: 'UploadPart' });
    const named = own.filter(([label]) => annotations.description.includes(`$labels.${label}`));
    const where: Record<string, string> = { ...CLUSTER, ...Object.fromEntries(named) };
    const description = annotations.description
      .replace(/{{ \$labels\.(\w+) }}/g, (_, label: string) => where[label]!)
      .replace(/{{ \$value.*?}}/, value);
    const exp_alerts = [
      { exp_labels: { ...where, ...labels }, exp_annotations: { ...annotations, description } },
    ];
    const { status, output } = await runRules(minutes, changes, {
      alert_rule_test: [{ alertname: alert, eval_time: `${minutes}m`, exp_alerts }],
      promql_expr_test: firedBy(minutes, [alert]),
    });
    expect(status, output).toBe(0);
  });

  test.each([
    ['BookmarkDamaged', 6 * 60, BOOKMARKS],
    ['RestoreLostNames', DAY, LOST],
    ['RunFailed', DAY, lastRun('failed')],
  ])('%s ends after %i minutes though its gauge stays', async (name, minutes, series) => {
    const expr = `count(ALERTS{alertname="Piecestore${name}", alertstate="firing"})`;
    const { status, output } = await runRules(
      minutes + 10,
      { [series]: during(5, Infinity, 1) },
      {
        promql_expr_test: [
          { expr, eval_time: `${minutes}m`, exp_samples: [{ labels: '{}', value: 1 }] },
          { expr, eval_time: `${minutes + 10}m`, exp_samples: [] },
        ],
      },
    );
    expect(status, output).toBe(0);
  });

  test.each(SILENT)('stay silent through %s', async (_name, minutes, changes) => {
    const { status, output } = await runRules(minutes, changes, { promql_expr_test: firedBy(minutes, []) });
    expect(status, output).toBe(0);
  });
});
