// Release 0.1.0 would misread newer rows, fields and calls without saying so. So one number gates them all. The
// operator raises it once every writer and verifier can follow, and it never falls. See docs/upgrading.md.

/** Release 0.1.0, which records no level. */
export const FIRST_FEATURE_LEVEL = 1;

/** The writes of each name are ordered by promises, which makes conditional writes possible. */
export const ORDERED_WRITES_LEVEL = 2;

/** A retention may have rules by prefix, and objects can be read and restored as they were at a time. */
export const HISTORY_LEVEL = 2;

/** There may be buckets, access keys, versions, locks and objects of several blobs. */
export const S3_LEVEL = 2;

/** A layout may have failure domains. */
export const PLACEMENT_LEVEL = 2;

export const MAX_FEATURE_LEVEL = 2;

export function featureLevelOf({ featureLevel }: { featureLevel?: number | undefined } = {}): number {
  return featureLevel ?? FIRST_FEATURE_LEVEL;
}

interface LevelReport {
  maxFeatureLevel?: number | undefined;
  directive?: { featureLevel?: number | undefined } | undefined;
}

export function maxFeatureLevelOf({ maxFeatureLevel, directive }: LevelReport): number {
  return maxFeatureLevel ?? featureLevelOf(directive);
}

/** Drops `maxFeatureLevel` when it equals the directive's level. That is the usual case, and keeps reports small. */
export function withoutImpliedLevel<T extends LevelReport>(report: T): T {
  const isImplied = report.maxFeatureLevel === featureLevelOf(report.directive);
  return isImplied ? { ...report, maxFeatureLevel: undefined } : report;
}
