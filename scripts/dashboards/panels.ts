// The few kinds of panel that the dashboards are made of.

import * as common from '@grafana/grafana-foundation-sdk/common';
import * as dashboards from '@grafana/grafana-foundation-sdk/dashboard';
import * as prometheus from '@grafana/grafana-foundation-sdk/prometheus';
import * as stats from '@grafana/grafana-foundation-sdk/stat';
import * as timelines from '@grafana/grafana-foundation-sdk/statetimeline';
import * as tables from '@grafana/grafana-foundation-sdk/table';
import * as graphs from '@grafana/grafana-foundation-sdk/timeseries';

export type Panel = stats.PanelBuilder | graphs.PanelBuilder | timelines.PanelBuilder | tables.PanelBuilder;
type Levels = (string | number)[];
export type Words = Record<number, [text: string, color: string]>;
type Series = Record<string, string>;

interface PanelOptions {
  title: string;
  description: string;
  unit?: string;
  width?: number;
  height?: number;
}

interface Figure {
  expr: string;
  levels?: Levels;
  words?: Words;
}

interface GraphOptions extends PanelOptions {
  series: Series;
  stacked?: boolean;
  bars?: boolean;
  lines?: Levels;
  signed?: boolean;
  colored?: string[];
}

interface TableOptions extends PanelOptions {
  columns: (Figure & Pick<PanelOptions, 'title' | 'unit'>)[];
}

export const DATASOURCE = { type: 'prometheus', uid: '${datasource}' };
/** The chart's default. Grafana makes `$__rate_interval` at least four times as long. */
const SCRAPE_INTERVAL = '30s';
const STAT_HEIGHT = 4;
const HEIGHT = 8;

/** A word has the same colour wherever it names a series. */
const COLORS: Record<string, string> = {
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
  denied: '#8e8e8e',
  unavailable: 'orange',
  failed: 'orange',
  full: 'purple',
  error: 'red',
  rejected: 'red',
};

/** A ratio or quantile is NaN when there were no requests. This shows it as Idle. */
const IDLE: dashboards.ValueMapping = {
  type: dashboards.MappingType.SpecialValue,
  options: { match: dashboards.SpecialValueMatch.NotANumber, result: { text: 'Idle', color: 'text' } },
};

const refIdOf = (index: number): string => String.fromCharCode(65 + index);
const query = (expr: string, index: number): prometheus.DataqueryBuilder =>
  new prometheus.DataqueryBuilder()
    .refId(refIdOf(index))
    .datasource(DATASOURCE)
    .expr(expr)
    .interval(SCRAPE_INTERVAL);
const legend = () =>
  new common.VizLegendOptionsBuilder()
    .displayMode(common.LegendDisplayMode.List)
    .placement(common.LegendPlacement.Bottom);

/** `levels` alternates colours and the values from which the next one holds: ['green', 0.8, 'red']. */
function stepsOf(levels: Levels): dashboards.Threshold[] {
  const colors = levels.filter((_, index) => index % 2 === 0);
  return colors.map((color, index) => ({
    value: index === 0 ? null : Number(levels[2 * index - 1]),
    color: String(color),
  }));
}

const thresholds = (levels: Levels): dashboards.ThresholdsConfigBuilder =>
  new dashboards.ThresholdsConfigBuilder().mode(dashboards.ThresholdsMode.Absolute).steps(stepsOf(levels));

/** `words` gives a value its text and colour: { 0: ['Down', 'red'] }. */
function mappingsOf(words: Words = {}): dashboards.ValueMapping[] {
  const entries = Object.entries(words).map(([value, [text, color]], index) => [
    value,
    { text, color, index },
  ]);
  return entries.length > 0
    ? [{ type: dashboards.MappingType.ValueToText, options: Object.fromEntries(entries) }]
    : [];
}

function panel<P extends Panel>(
  builder: P,
  { title, description, unit = 'none', width = 8, height = HEIGHT }: PanelOptions,
): P {
  builder
    .title(title)
    .description(description)
    .datasource(DATASOURCE)
    .interval(SCRAPE_INTERVAL)
    .unit(unit)
    .span(width)
    .height(height);
  return builder;
}

/** `series` maps each legend to its query. */
function withSeries<P extends Panel>(builder: P, series: Series): P {
  builder.targets(
    Object.entries(series).map(([name, expr], index) => query(expr, index).legendFormat(name).range()),
  );
  return builder;
}

/** An instant query: the last point of a range would go on showing a cluster that has stopped answering. */
export function stat({
  expr,
  levels = ['text'],
  words,
  width = 3,
  height = STAT_HEIGHT,
  ...rest
}: PanelOptions & Figure): stats.PanelBuilder {
  return panel(new stats.PanelBuilder(), { width, height, ...rest })
    .withTarget(query(expr, 0).instant())
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(['last']))
    .graphMode(common.BigValueGraphMode.None)
    .colorMode(common.BigValueColorMode.Value)
    .colorScheme(new dashboards.FieldColorBuilder().mode(dashboards.FieldColorModeId.Thresholds))
    .thresholds(thresholds(levels))
    .mappings([...mappingsOf(words), IDLE]);
}

/** `lines` are dashed marks at the values where something happens, in the form of `levels`. */
export function graph({
  series,
  stacked,
  bars,
  lines,
  signed,
  colored = [],
  ...rest
}: GraphOptions): graphs.PanelBuilder {
  const builder = withSeries(panel(new graphs.PanelBuilder(), rest), series)
    .legend(legend().showLegend(true))
    .tooltip(
      new common.VizTooltipOptionsBuilder()
        .mode(common.TooltipDisplayMode.Multi)
        .sort(common.SortOrder.Descending),
    )
    .colorScheme(new dashboards.FieldColorBuilder().mode(dashboards.FieldColorModeId.PaletteClassic))
    .drawStyle(bars ? common.GraphDrawStyle.Bars : common.GraphDrawStyle.Line)
    .lineWidth(1)
    .showPoints(common.VisibilityMode.Never)
    .fillOpacity(bars ? 80 : stacked ? 50 : 8);
  if (!signed) builder.min(0);
  if (stacked || bars) builder.stacking(new common.StackingConfigBuilder().mode(common.StackingMode.Normal));
  if (lines) {
    builder.thresholds(thresholds(['transparent', ...lines])).axisSoftMax(1);
    builder.thresholdsStyle(
      new common.GraphThresholdsStyleConfigBuilder().mode(common.GraphThresholdsStyleMode.Dashed),
    );
  }
  for (const name of colored) {
    builder.overrideByName(name, [{ id: 'color', value: { mode: 'fixed', fixedColor: COLORS[name] } }]);
  }
  return builder;
}

/** The colour is fixed because a timeline that is coloured by thresholds ignores the mappings. */
export function timeline({
  series,
  words,
  ...rest
}: PanelOptions & { series: Series; words: Words }): timelines.PanelBuilder {
  return withSeries(panel(new timelines.PanelBuilder(), rest), series)
    .legend(legend().showLegend(false))
    .colorScheme(
      new dashboards.FieldColorBuilder().mode(dashboards.FieldColorModeId.Fixed).fixedColor('blue'),
    )
    .mappings(mappingsOf(words))
    .mergeValues(true)
    .showValue(common.VisibilityMode.Auto)
    .alignValue(common.TimelineValueAlignment.Center)
    .fillOpacity(70)
    .perPage(20);
}

/** A row for each node, which leads to that node's dashboard. Each column is an instant query by node. */
export function nodeTable({ columns, ...rest }: TableOptions): tables.PanelBuilder {
  const url =
    '/d/piecestore-node?${datasource:queryparam}&${namespace:queryparam}&${cluster:queryparam}&var-node=${__value.raw}&${__url_time_range}';
  const builder = panel(new tables.PanelBuilder(), rest)
    .targets(
      columns.map(({ expr }, index) => query(expr, index).instant().format(prometheus.PromQueryFormat.Table)),
    )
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
