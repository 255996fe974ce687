// The values of the piecestore-cluster chart: a StoreCluster's spec, and what the chart makes beside it.

import { z } from 'zod';
import { specSchema } from '../../common/resource/spec.js';
import { bucketSpecSchema } from '../../common/resource/store-bucket.js';

const exposure = {
  enabled: z.boolean().optional(),
  annotations: z.record(z.string(), z.string()).optional(),
};
const objects = z.array(z.looseObject({})).optional();
const names = z.array(z.string()).optional();

/** The chart's template leaves the same keys out of the spec. */
export const chartValuesSchema = specSchema.extend({
  // Helm gives every subchart the first, and a parent's `condition` usually names the second.
  global: z.looseObject({}).optional(),
  enabled: z.boolean().optional(),
  fullnameOverride: z.string().optional(),
  ingress: z
    .strictObject({ ...exposure, className: z.string().optional(), hosts: names, tls: objects })
    .optional(),
  httpRoute: z.strictObject({ ...exposure, parentRefs: objects, hostnames: names }).optional(),
  buckets: z
    .record(z.string(), bucketSpecSchema.omit({ clusterName: true, clusterNamespace: true }))
    .optional(),
});
