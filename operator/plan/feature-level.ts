// The feature level rises once every writer and verifier can follow, and never falls.

import { featureLevelOf, FIRST_FEATURE_LEVEL, MAX_FEATURE_LEVEL } from '../../common/feature-level.js';
import type { Pass } from './pass.js';

export function planFeatureLevel(pass: Pass): void {
  const { status, nodes, input } = pass;
  const reports = nodes.flatMap(({ writer, verifier }) => [writer, verifier]);
  // A resource that is made anew learns the level from the volumes.
  const inForce = Math.max(
    featureLevelOf(status),
    ...reports.map((report) => featureLevelOf(report?.directive)),
  );
  const supported = Math.min(
    MAX_FEATURE_LEVEL,
    ...reports.map((report) => report?.maxFeatureLevel ?? FIRST_FEATURE_LEVEL),
  );
  // A pod that is about to be replaced may be going back to an older release.
  const mayRise = nodes.length > 0 && !input.pods.some(({ outdated }) => outdated);
  const level = mayRise ? Math.max(inForce, supported) : inForce;
  if (level > inForce && nodes.some(({ writer }) => writer?.directive)) {
    pass.note(
      'FeatureLevelRaised',
      `the feature level is now ${level}, so older releases can no longer run this cluster`,
    );
  }
  status.featureLevel = level;
}
