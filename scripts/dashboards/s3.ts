import { dashboard } from './frame.js';
import { graph, nodeTable, stat } from './panels.js';
import { cluster, SERVER_ERRORS, sum } from './queries.js';
import { ERROR_LEVELS } from './shared-panels.js';

const DENIED = 'outcome="denied"';
const LATENCY = 'To the last byte, so large objects and slow clients count too.';

const requests = (by?: string, ...matchers: string[]): string =>
  sum(cluster.rate('s3_requests_total', ...matchers), by);
const share = (matcher: string, by?: string): string => `${requests(by, matcher)} / ${requests(by)}`;
const latency = (q: number, by?: string, ...matchers: string[]): string =>
  cluster.quantile(q, 's3_request_duration_seconds', by, ...matchers);

/** Leaves out the many operations that no client is using. */
const inUse = (series: string): string => `${series} > 0`;

const operations = (title: string, description: string, names: string[], ...matchers: string[]) =>
  graph({
    title,
    description,
    unit: 'reqps',
    width: 12,
    stacked: true,
    series: { '{{operation}}': requests('operation', `operation=~"${names.join('|')}"`, ...matchers) },
  });

const top = [
  stat({
    title: 'Requests',
    description: 'S3 requests per second.',
    unit: 'reqps',
    width: 4,
    expr: requests(),
  }),
  stat({
    title: 'Errors',
    description: 'The share of S3 requests that failed through a fault of the cluster.',
    unit: 'percentunit',
    width: 4,
    expr: share(SERVER_ERRORS),
    levels: ERROR_LEVELS,
  }),
  stat({
    title: 'Denied',
    description:
      'The share of S3 requests that were answered with 403: a wrong key, signature or clock, or no right to do that.',
    unit: 'percentunit',
    width: 4,
    expr: share(DENIED),
    levels: ['text', 0.25, 'orange'],
  }),
  ...['GetObject', 'PutObject', 'ListObjectsV2'].map((operation) =>
    stat({
      title: `${operation} p99`,
      description: LATENCY,
      unit: 's',
      width: 4,
      expr: latency(0.99, '', `operation="${operation}"`),
    }),
  ),
  nodeTable({
    title: 'S3 by node',
    description: 'By the node that took the request. Its name leads to its own dashboard.',
    width: 24,
    height: 6,
    columns: [
      { title: 'Requests', unit: 'reqps', expr: requests('node') },
      { title: 'Errors', unit: 'percentunit', expr: share(SERVER_ERRORS, 'node'), levels: ERROR_LEVELS },
      { title: 'Denied', unit: 'percentunit', expr: share(DENIED, 'node') },
      { title: 'p99', unit: 's', expr: latency(0.99, 'node') },
    ],
  }),
];

const traffic = [
  graph({
    title: 'Requests by operation',
    description: "By S3's name for the operation. The Overview has the bytes, for both APIs together.",
    unit: 'reqps',
    width: 12,
    stacked: true,
    series: { '{{operation}}': inUse(requests('operation')) },
  }),
  graph({
    title: 'Latency by operation, p99',
    description: LATENCY,
    unit: 's',
    width: 12,
    series: { '{{operation}}': inUse(latency(0.99, 'operation')) },
  }),
];

const failures = [
  graph({
    title: 'S3 requests that did not succeed',
    description:
      'missing: 404. denied: 403. refused: other 4xx. unavailable: 503, no quorum or overload. full: 507. error: other 5xx.',
    unit: 'reqps',
    width: 12,
    stacked: true,
    colored: ['missing', 'denied', 'refused', 'unavailable', 'full', 'error'],
    series: { '{{outcome}}': requests('outcome', 'outcome!="ok"') },
  }),
  graph({
    title: 'Failures by operation',
    description: 'All but 404, which clients get whenever they ask whether an object exists.',
    unit: 'reqps',
    width: 12,
    stacked: true,
    series: { '{{operation}} {{outcome}}': inUse(requests('operation, outcome', 'outcome!~"ok|missing"')) },
  }),
];

const changes = [
  operations(
    'Deletes',
    'One DeleteObjects removes up to 1,000 objects. The access log names the key, and a restore undoes them for trashDays.',
    ['DeleteObject', 'DeleteObjects', 'DeleteBucket'],
    'outcome="ok"',
  ),
  operations(
    'Multipart uploads',
    'An upload that is neither completed nor aborted keeps its parts for 30 days, or as a lifecycle rule says.',
    [
      'CreateMultipartUpload',
      'UploadPart',
      'UploadPartCopy',
      'CompleteMultipartUpload',
      'AbortMultipartUpload',
    ],
    'outcome="ok"',
  ),
];

export const s3 = dashboard({
  uid: 's3',
  title: 'S3',
  description: 'Are S3 clients served, and what are they doing?',
  from: 'now-6h',
  top,
  rows: { Traffic: traffic, Failures: failures, 'Deletes and uploads': changes },
});
