// What a GC job has done on this node. Only a partition's first owner counts its versions, so that the totals of the
// nodes add up to those of the cluster.

import type { JobReport } from '../../common/bus/messages.js';

export type JobTotals = NonNullable<JobReport['totals']>;

export function noTotals(): JobTotals {
  return { trashedVersions: 0, trashedBytes: 0, droppedVersions: 0, freedBytes: 0 };
}

export function sumOf(a: JobTotals, b: JobTotals): JobTotals {
  return {
    trashedVersions: a.trashedVersions + b.trashedVersions,
    trashedBytes: a.trashedBytes + b.trashedBytes,
    droppedVersions: a.droppedVersions + b.droppedVersions,
    freedBytes: a.freedBytes + b.freedBytes,
  };
}
