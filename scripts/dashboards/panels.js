// The few kinds of panel that the dashboards are made of.

import * as common from '@grafana/grafana-foundation-sdk/common';
import * as dashboards from '@grafana/grafana-foundation-sdk/dashboard';
import * as prometheus from '@grafana/grafana-foundation-sdk/prometheus';
import * as stats from '@grafana/grafana-foundation-sdk/stat';
import * as timelines from '@grafana/grafana-foundation-sdk/statetimeline';
import * as tables from '@grafana/grafana-foundation-sdk/table';
import * as graphs from '@grafana/grafana-foundation-sdk/timeseries';

export const DATASOURCE = { type: 'prometheus', uid: '${datasource}' };
/** The chart's default. Grafana makes `$__rate_interval` at least four times as long. */
const SCRAPE_INTERVAL = '30s';
const STAT_HEIGHT = 4;
const HEIGHT = 8;

/** A word has the same colour wherever it names a series. */
const COLORS = {
  live: 'blue',
  trash: 'yellow',
  dead: 'orange',
  awaiting_unlink: 'purple',
  metadata: '#8e8e8e',
  ok: 'green',
  done: 'green',
  accepted: 'green',
  missing: 'blue',
  aborted: 'blue',
  conflict: 'yellow',
  refused: 'yellow',
  unavailable: 'orange',
  failed: 'orange',
  full: 'purple',
  error: 'red',
  rejected: 'red',
};

/** A share or a quantile of no requests. */
const IDLE = { type: 'special', options: { match: 'nan', result: { text: 'Idle', color: 'text' } } };

const refIdOf = (index) => String.fromCharCode(65 + index);
const query = (expr, index) =>
  new prometheus.DataqueryBuilder()
    .refId(refIdOf(index))
    .datasource(DATASOURCE)
    .expr(expr)
    .interval(SCRAPE_INTERVAL);
const legend = () => new common.VizLegendOptionsBuilder().displayMode('list').placement('bottom');

/** `levels` alternates colours and the values from which the next one holds: ['green', 0.8, 'red']. */
function stepsOf(levels) {
  const colors = levels.filter((_, index) => index % 2 === 0);
  return colors.map((color, index) => ({ value: levels[2 * index - 1] ?? null, color }));
}

const thresholds = (levels) =>
  new dashboards.ThresholdsConfigBuilder().mode('absolute').steps(stepsOf(levels));

/** `words` gives a value its text and colour: { 0: ['Down', 'red'] }. */
function mappingsOf(words = {}) {
  const entries = Object.entries(words).map(([value, [text, color]], index) => [
    value,
    { text, color, index },
  ]);
  return entries.length > 0 ? [{ type: 'value', options: Object.fromEntries(entries) }] : [];
}

function panel(builder, { title, description, unit = 'none', width = 8, height = HEIGHT }) {
  return builder
    .title(title)
    .description(description)
    .datasource(DATASOURCE)
    .interval(SCRAPE_INTERVAL)
    .unit(unit)
    .span(width)
    .height(height);
}

/** `series` maps each legend to its query. */
function withSeries(builder, series) {
  return builder.targets(
    Object.entries(series).map(([name, expr], index) => query(expr, index).legendFormat(name).range()),
  );
}

/** An instant query: the last point of a range would go on showing a cluster that has stopped answering. */
export function stat({ expr, levels = ['text'], words, width = 3, height = STAT_HEIGHT, ...rest }) {
  return panel(new stats.PanelBuilder(), { width, height, ...rest })
    .withTarget(query(expr, 0).instant())
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(['last']))
    .graphMode('none')
    .colorMode('value')
    .colorScheme(new dashboards.FieldColorBuilder().mode('thresholds'))
    .thresholds(thresholds(levels))
    .mappings([...mappingsOf(words), IDLE]);
}

/** `lines` are dashed marks at the values where something happens, in the form of `levels`. */
export function graph({ series, stacked, bars, lines, signed, colored = [], ...rest }) {
  const builder = withSeries(panel(new graphs.PanelBuilder(), rest), series)
    .legend(legend().showLegend(true))
    .tooltip(new common.VizTooltipOptionsBuilder().mode('multi').sort('desc'))
    .colorScheme(new dashboards.FieldColorBuilder().mode('palette-classic'))
    .drawStyle(bars ? 'bars' : 'line')
    .lineWidth(1)
    .showPoints('never')
    .fillOpacity(bars ? 80 : stacked ? 50 : 8);
  if (!signed) builder.min(0);
  if (stacked || bars) builder.stacking(new common.StackingConfigBuilder().mode('normal'));
  if (lines) {
    builder.thresholds(thresholds(['transparent', ...lines])).axisSoftMax(1);
    builder.thresholdsStyle(new common.GraphThresholdsStyleConfigBuilder().mode('dashed'));
  }
  for (const name of colored) {
    builder.overrideByName(name, [{ id: 'color', value: { mode: 'fixed', fixedColor: COLORS[name] } }]);
  }
  return builder;
}

/** The colour is fixed because a timeline that is coloured by thresholds ignores the mappings. */
export function timeline({ series, words, ...rest }) {
  return withSeries(panel(new timelines.PanelBuilder(), rest), series)
    .legend(legend().showLegend(false))
    .colorScheme(new dashboards.FieldColorBuilder().mode('fixed').fixedColor('blue'))
    .mappings(mappingsOf(words))
    .mergeValues(true)
    .showValue('auto')
    .alignValue('center')
    .fillOpacity(70)
    .perPage(20);
}

/** A row for each node, which leads to that node's dashboard. Each column is an instant query by node. */
export function nodeTable({ columns, ...rest }) {
  const url =
    '/d/piecestore-node?${datasource:queryparam}&${namespace:queryparam}&${cluster:queryparam}&var-node=${__value.raw}&${__url_time_range}';
  const builder = panel(new tables.PanelBuilder(), rest)
    .targets(columns.map(({ expr }, index) => query(expr, index).instant().format('table')))
    .withTransformation({ id: 'merge', options: {} })
    .withTransformation({ id: 'organize', options: { excludeByName: { Time: true } } })
    .overrideByName('node', [
      { id: 'displayName', value: 'Node' },
      { id: 'links', value: [{ title: 'Open this node', url }] },
    ]);
  for (const [index, { title, unit = 'none', words, levels }] of columns.entries()) {
    const properties = {
      displayName: title,
      unit,
      mappings: [...mappingsOf(words), IDLE],
      thresholds: { mode: 'absolute', steps: stepsOf(levels ?? ['text']) },
      color: { mode: 'thresholds' },
      'custom.cellOptions': { type: 'color-text' },
    };
    const overrides = Object.entries(properties).map(([id, value]) => ({ id, value }));
    builder.overrideByName(`Value #${refIdOf(index)}`, overrides);
  }
  return builder;
}
