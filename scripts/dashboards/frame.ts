// What is around the panels of every dashboard: variables, links to the others, and marks for rounds and restores.

import * as dashboards from '@grafana/grafana-foundation-sdk/dashboard';
import { DATASOURCE, type Panel } from './panels.js';
import { cluster, max } from './queries.js';

/** From `up` too, so that a node that has been down all along can still be chosen. */
const VARIABLES = {
  namespace: 'label_values(up{store_cluster!=""}, namespace)',
  cluster: 'label_values(up{namespace="$namespace", store_cluster!=""}, store_cluster)',
  node: `label_values(${cluster.select('up')}, node)`,
};

function variable(name: keyof typeof VARIABLES): dashboards.QueryVariableBuilder {
  return new dashboards.QueryVariableBuilder(name)
    .label(name.charAt(0).toUpperCase() + name.slice(1))
    .datasource(DATASOURCE)
    .query(VARIABLES[name])
    .definition(VARIABLES[name])
    .refresh(dashboards.VariableRefresh.OnTimeRangeChanged)
    .sort(dashboards.VariableSort.NaturalAsc);
}

/** The SDK's default placement would hide marks and links in a menu. */
function mark(name: string, metric: string, color: string): dashboards.AnnotationQueryBuilder {
  return new dashboards.AnnotationQueryBuilder()
    .name(name)
    .datasource(DATASOURCE)
    .enable(true)
    .iconColor(color)
    .expr(`${max(cluster.metric(metric))} * 1000 > 0`)
    .titleFormat(name)
    .useValueForTime(true)
    .placement(undefined as never);
}

interface DashboardOptions {
  uid: string;
  title: string;
  description: string;
  from: string;
  perNode?: boolean;
  top: Panel[];
  rows: Record<string, Panel[]>;
}

/** `top` answers the dashboard's question. `rows` maps the title of each row below it to its panels. */
export function dashboard({
  uid,
  title,
  description,
  from,
  perNode,
  top,
  rows,
}: DashboardOptions): dashboards.Dashboard {
  const others = new dashboards.DashboardLinkBuilder('piecestore')
    .type(dashboards.DashboardLinkType.Dashboards)
    .tags(['piecestore']);
  const builder = new dashboards.DashboardBuilder(`piecestore / ${title}`)
    .uid(`piecestore-${uid}`)
    .description(description)
    .tags(['piecestore'])
    .time({ from, to: 'now' })
    .refresh('1m')
    .tooltip(dashboards.DashboardCursorSync.Crosshair)
    .link(
      others
        .includeVars(true)
        .keepTime(true)
        .placement(undefined as never),
    )
    .withVariable(
      new dashboards.DatasourceVariableBuilder('datasource').label('Data source').type('prometheus'),
    )
    .annotation(mark('GC round ended', 'operator_last_compaction_timestamp_seconds', 'green'))
    .annotation(mark('Restore', 'operator_last_restore_timestamp_seconds', 'purple'));
  for (const name of ['namespace', 'cluster', ...(perNode ? (['node'] as const) : [])] as const)
    builder.withVariable(variable(name));
  let id = 0;
  for (const panel of top) builder.withPanel(panel.id(++id));
  for (const [name, panels] of Object.entries(rows)) {
    builder.withRow(new dashboards.RowBuilder(name).id(++id));
    for (const panel of panels) builder.withPanel(panel.id(++id));
  }
  return builder.build();
}
