// The feature level rises once every writer and verifier that could still run can follow, and never falls.

import { featureLevelOf, MAX_FEATURE_LEVEL, maxFeatureLevelOf } from '../../common/feature-level.js';
import { isResponsive, listOf, type NodeReports, type PlanContext, ROLES } from './plan-context.js';

export function planFeatureLevel(context: PlanContext, isNewCluster = false): void {
  const { status, nodes } = context;
  // Take the level from the volumes too: the status lacks it if the resource was recreated, or written by 0.1.0.
  for (const directive of nodes.flatMap((node) => ROLES.flatMap((role) => node[role]?.directive ?? []))) {
    status.featureLevel = Math.max(featureLevelOf(status), featureLevelOf(directive));
  }
  const inForce = featureLevelOf(status);
  if (inForce > MAX_FEATURE_LEVEL) {
    return context.stall(
      'OperatorTooOld',
      `this operator is too old for feature level ${inForce}: upgrade it`,
    );
  }

  for (let level = inForce + 1; level <= MAX_FEATURE_LEVEL; level++) {
    const waitingFor = blockedReason(context, level, isNewCluster);
    if (waitingFor) {
      // It does not make the cluster Reconciling, since the spec may name an older image on purpose.
      status.waitingFor.push(`feature level ${level}: waiting for ${waitingFor}`);
      break;
    }
    status.featureLevel = level;
  }
  const level = featureLevelOf(status);
  if (level > inForce && !isNewCluster) {
    const message = `the feature level is now ${level}, so older releases can no longer run this cluster`;
    context.note('FeatureLevelRaised', message);
  }

  const isBehind = (node: NodeReports): boolean =>
    ROLES.some((role) => node[role]?.directive && featureLevelOf(node[role].directive) < level);
  const behind = nodes.filter((node) => isResponsive(node) && isBehind(node));
  if (behind.length > 0) context.wait('Upgrading', `feature level ${level}: telling ${listOf(behind)}`);
}

function blockedReason(
  { spec, status, nodes, input }: PlanContext,
  level: number,
  isNew: boolean,
): string | undefined {
  // A pod that is about to be replaced may be going back to an older release.
  if (status.restarting || input.pods.some(({ outdated }) => outdated)) return 'the pods to be replaced';

  const old = nodes.flatMap((node) =>
    ROLES.filter((role) => node[role] && maxFeatureLevelOf(node[role]) < level).map((role) => ({
      role,
      name: `the ${role} of ${node.name}`,
    })),
  );
  if (old.length > 0) {
    const field = spec.verifier?.image && old.every(({ role }) => role === 'verifier') ? 'verifier.' : '';
    return `${listOf(old)} to be upgraded: set ${field}image to a newer release`;
  }

  // A new cluster need not wait for a verifier that has its writer's image.
  const needsVerifier = !isNew || spec.verifier?.image !== undefined;
  // If a node's pod is not ready, its latest report may come from a pod that has since been replaced.
  const silent = nodes.filter(
    ({ writer, verifier, pod }) =>
      !writer || (needsVerifier && !verifier) || (writer.directive && !pod?.ready),
  );
  if (silent.length > 0) return `${listOf(silent)} to be up`;

  const leaving = input.pods.filter((pod) => !nodes.some(({ name }) => name === pod.name));
  return leaving.length > 0 ? `${listOf(leaving)} to stop` : undefined;
}
