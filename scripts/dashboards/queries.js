// The PromQL that the dashboards share. Every query aggregates, so that a pod's new address or a new leader of the
// operator continues the same line.

const CLUSTER = ['namespace="$namespace"', 'store_cluster="$cluster"'];

function scope(matchers) {
  const select = (name, ...more) => `${name}{${[...matchers, ...more].join(', ')}}`;
  const metric = (name, ...more) => select(`piecestore_${name}`, ...more);
  const rate = (name, ...more) => `rate(${metric(name, ...more)}[$__rate_interval])`;
  /** Per step of the graph. `$__interval` alone could hold a single sample, which gives no increase. */
  const perStep = (name, ...more) => `${rate(name, ...more)} * $__interval_ms / 1000`;
  const quantile = (q, name, by, ...more) =>
    `histogram_quantile(${q}, ${sum(rate(`${name}_bucket`, ...more), by ? `${by}, le` : 'le')})`;
  const used = sum(metric('space_bytes'), 'node');
  return {
    select,
    metric,
    rate,
    perStep,
    quantile,
    latency: (q, by, ...more) => quantile(q, 'request_duration_seconds', by, ...more),
    errorShare: (by) =>
      `${sum(rate('requests_total', 'outcome=~"unavailable|full|error"'), by)} / ${sum(rate('requests_total'), by)}`,
    /** By node. What others keep on a shared file system counts as neither used nor free. */
    fullness: `${used} / (${used} + ${max(metric('free_bytes'), 'node')})`,
  };
}

const aggregation = (operator) => (series, by) =>
  by ? `${operator} by (${by}) (${series})` : `${operator}(${series})`;

export const sum = aggregation('sum');
export const max = aggregation('max');
export const min = aggregation('min');

export const cluster = scope(CLUSTER);
export const node = scope([...CLUSTER, 'node="$node"']);

export const condition = (type, status) =>
  max(cluster.metric('operator_condition', `condition="${type}"`, `status="${status}"`));
