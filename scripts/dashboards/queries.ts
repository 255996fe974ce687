// The PromQL that the dashboards share. Every query aggregates, so that a pod's new address or a new leader of the
// operator continues the same line.

const CLUSTER = ['namespace="$namespace"', 'store_cluster="$cluster"'];

/** The outcomes of a request that are the cluster's fault. */
export const SERVER_ERRORS = 'outcome=~"unavailable|full|error"';

export type QueryScope = ReturnType<typeof scope>;

function scope(matchers: string[]) {
  const select = (name: string, ...more: string[]): string => `${name}{${[...matchers, ...more].join(', ')}}`;
  const metric = (name: string, ...more: string[]): string => select(`piecestore_${name}`, ...more);
  const rate = (name: string, ...more: string[]): string =>
    `rate(${metric(name, ...more)}[$__rate_interval])`;
  /** A graph of days has a point for every few minutes, and would miss a gauge that rose only between two. */
  const peak = (name: string): string => `max_over_time(${metric(name)}[$__rate_interval])`;
  /** The increase per step of the graph. `increase` over `$__interval` could see one sample, and give nothing. */
  const perStep = (name: string, ...more: string[]): string =>
    `${rate(name, ...more)} * $__interval_ms / 1000`;
  const quantile = (q: number, name: string, by?: string, ...more: string[]): string =>
    `histogram_quantile(${q}, ${sum(rate(`${name}_bucket`, ...more), by ? `${by}, le` : 'le')})`;
  const used = sum(metric('space_bytes'), 'node');
  return {
    select,
    metric,
    rate,
    peak,
    perStep,
    quantile,
    latency: (q: number, by?: string, ...more: string[]) =>
      quantile(q, 'request_duration_seconds', by, ...more),
    errorShare: (by?: string) =>
      `${sum(rate('requests_total', SERVER_ERRORS), by)} / ${sum(rate('requests_total'), by)}`,
    /** By node. What others keep on a shared file system counts as neither used nor free. */
    fullness: `${used} / (${used} + ${max(metric('free_bytes'), 'node')})`,
  };
}

const aggregation =
  (operator: string) =>
  (series: string, by?: string): string =>
    by ? `${operator} by (${by}) (${series})` : `${operator}(${series})`;

export const sum = aggregation('sum');
export const max = aggregation('max');
export const min = aggregation('min');

export const cluster = scope(CLUSTER);
export const node = scope([...CLUSTER, 'node="$node"']);

export const condition = (type: string, status: string): string =>
  max(cluster.metric('operator_condition', `condition="${type}"`, `status="${status}"`));
