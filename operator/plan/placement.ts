// Failure domains. The platform says where each pod runs, and the layout keeps a partition's copies apart as far as
// there are domains. Each change of domains moves data, so while one is unknown or may yet change the layout stays.

import { featureLevelOf, PLACEMENT_LEVEL } from '../../common/feature-level.js';
import { isSameTopology, type Layout, type Topology, withDomains } from '../../common/layout.js';
import { HOST_TOPOLOGY_KEY } from '../../common/resource/spec.js';
import { listOf, type PlanContext } from './plan-context.js';

/** A drain moves pods one after another, and some move twice. */
const SETTLE_MS = 300_000;

/** From then on the layout follows the domains. Only a cluster of release 0.1.0 is ever without. */
export function enablePlacement({ spec, status, input }: PlanContext): void {
  if (!input.hasZones || status.placement?.topologyKey) return;
  status.placement = { topologyKey: spec.placement?.topologyKey ?? HOST_TOPOLOGY_KEY };
}

/** A node keeps its last known zone while its pod is gone or not yet scheduled. */
export function recordZones(context: PlanContext): void {
  const { spec, status, nodes, input } = context;
  if (!input.hasZones) return;
  const topologyKey = spec.placement?.topologyKey ?? HOST_TOPOLOGY_KEY;
  if (topologyKey !== (status.placement?.topologyKey ?? HOST_TOPOLOGY_KEY)) {
    status.placement = { topologyKey };
    for (const node of nodes) node.status.zone = undefined;
  }
  if (spec.placement || status.layout?.current.domains) enablePlacement(context);
  const placement = (status.placement ??= {});
  for (const { pod, status: node } of nodes) {
    if (pod?.zone === undefined) continue;
    if (node.zone !== undefined && node.zone !== pod.zone) placement.movedAt = context.now;
    node.zone = pod.zone;
  }
  const unknown = nodes.flatMap(({ name, pod }) => (pod?.zoneProblem ? `${name}: ${pod.zoneProblem}` : []));
  if (unknown.length > 0) context.stall('PlacementUnknown', listOf(unknown, '; '));
}

/** The topology to have or to move to: the asked size, with the domains of its nodes. */
export function placeTopology(context: PlanContext, layout: Layout, asked: Topology): Topology {
  const { status } = context;
  const latest = layout.next ?? layout.current;
  const kept = withDomains(
    asked,
    Array.from({ length: asked.nodes }, (_, node) => latest.domains?.[node] ?? node),
  );
  const zones = zonesOf(context, asked);
  if (!status.placement?.topologyKey || !zones) return kept;
  const placed = withDomains(asked, zones);
  if (isSameTopology(placed, kept)) return kept;
  if (featureLevelOf(status) < PLACEMENT_LEVEL) {
    status.waitingFor.push(`placement: waiting for feature level ${PLACEMENT_LEVEL}`);
    return kept;
  }
  // Scaling moves data anyway, so it goes by where the pods are now.
  const waitingFor = isSameTopology(kept, latest) && unsettledReason(context);
  if (!waitingFor) return placed;
  context.wait('Placing', `placement: waiting for ${waitingFor}`);
  return kept;
}

/** A new cluster has no data to move, so its first layout has the domains. */
export function placeNewCluster(context: PlanContext, layout: Layout): void {
  enablePlacement(context);
  const zones = zonesOf(context, layout.current);
  if (zones && featureLevelOf(context.status) >= PLACEMENT_LEVEL) {
    context.status.layout = { ...layout, current: withDomains(layout.current, zones) };
  }
}

export function warnOfSharedDomains(context: PlanContext): void {
  const { placement, layout } = context.status;
  const zones = layout && zonesOf(context, layout.current);
  if (!placement || !layout || !zones) return;
  const warning = sharingOf(new Set(zones).size, layout.current, placement.topologyKey);
  if (warning && warning !== placement.warning) context.warn('CopiesShareDomain', warning);
  placement.warning = warning;
}

function sharingOf(
  domains: number,
  { nodes, replicationFactor }: Topology,
  key?: string,
): string | undefined {
  if (domains < replicationFactor) {
    const values = `${domains} ${domains === 1 ? 'value' : 'values'} of ${key ?? HOST_TOPOLOGY_KEY}`;
    return `${replicationFactor} copies must share failure domains, as the pods' hosts have only ${values}: spread the pods over ${replicationFactor} or more`;
  }
  if (key !== undefined || domains === nodes || replicationFactor === 1) return undefined;
  return 'some copies share a host, as the layout is still that of release 0.1.0: set spec.placement to move them apart';
}

/** Undefined unless every one is known. */
function zonesOf({ nodes }: PlanContext, topology: Topology): string[] | undefined {
  const zones = nodes.slice(0, topology.nodes).flatMap(({ status }) => status.zone ?? []);
  return zones.length === topology.nodes ? zones : undefined;
}

function unsettledReason({ status, input }: PlanContext): string | undefined {
  if (status.restarting || input.pods.some(({ outdated }) => outdated)) return 'the pods to be replaced';
  const movedAt = status.placement?.movedAt;
  if (movedAt === undefined || input.nowMs - Date.parse(movedAt) >= SETTLE_MS) return undefined;
  return `the pods to stay where they are for ${SETTLE_MS / 60_000} minutes`;
}
