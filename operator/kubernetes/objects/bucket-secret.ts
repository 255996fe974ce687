// The Secret of a StoreBucket, ready for `envFrom`. Kubernetes removes it along with the StoreBucket.

import type { V1Secret } from '@kubernetes/client-node';
import type { StoreBucket } from '../../../common/resource/store-bucket.js';
import type { StoreCluster } from '../../../common/resource/store-cluster.js';
import { bucketNameOf, secretNameOf } from '../../plan/buckets.js';
import {
  MANAGED_BY_LABEL,
  namesOf,
  namespaceOf,
  OPERATOR_NAME,
  PORTS,
  schemeOf,
} from './names-and-labels.js';

/** Clients insist on a region, and the nodes take any. */
const REGION = 'us-east-1';

export interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
}

export function bucketSecret(bucket: StoreBucket, cluster: StoreCluster, key: Credentials): V1Secret {
  const { apiVersion, kind, metadata } = bucket;
  return {
    metadata: {
      name: secretNameOf(bucket),
      labels: { [MANAGED_BY_LABEL]: OPERATOR_NAME },
      ownerReferences: [{ apiVersion, kind, name: metadata.name, uid: metadata.uid, controller: true }],
    },
    stringData: {
      AWS_ACCESS_KEY_ID: key.accessKeyId,
      AWS_SECRET_ACCESS_KEY: key.secretAccessKey,
      AWS_ENDPOINT_URL: `${schemeOf(cluster)}://${namesOf(cluster).s3}.${namespaceOf(cluster)}.svc:${PORTS.s3}`,
      AWS_REGION: REGION,
      BUCKET_NAME: bucketNameOf(bucket),
    },
  };
}
