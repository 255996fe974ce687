// What Kubernetes checks and shows of a StoreBucket, beyond its schema.

import {
  BUCKET_NAME_PATTERN,
  MAX_BUCKET_RESOURCE_NAME_LENGTH,
  storeBucketSchema,
} from '../../common/resource/store-bucket.js';
import { condition, definitionOf, POSITIVE, type Rules, stays } from './definition.js';

const RULES: Rules = {
  '': [
    {
      rule: `size(self.metadata.name) <= ${MAX_BUCKET_RESOURCE_NAME_LENGTH}`,
      message: `the name may have at most ${MAX_BUCKET_RESOURCE_NAME_LENGTH} characters`,
    },
    {
      rule: `has(self.spec.bucketName) || self.metadata.name.matches('${BUCKET_NAME_PATTERN.source}')`,
      message: 'the name of a bucket has 3 to 63 characters: choose another name, or set bucketName',
    },
  ],
  '.spec': [
    ...['clusterName', 'clusterNamespace', 'bucketName', 'secretName'].map((field) => ({
      rule: field === 'clusterName' ? 'self.clusterName == oldSelf.clusterName' : stays(field),
      message: `${field} cannot change: delete the StoreBucket and apply it again, which keeps its data`,
    })),
    {
      rule: '!self.?objectLock.orValue(false) || self.?versioning.orValue(true)',
      message: 'objectLock needs versioning',
    },
    {
      rule: 'self.?objectLock.orValue(false) || !oldSelf.?objectLock.orValue(false)',
      message: 'objectLock cannot be turned off',
    },
  ],
  '.spec.quota': [POSITIVE],
};

const COLUMNS = [
  { name: 'Ready', type: 'string', jsonPath: condition('Ready', 'status') },
  { name: 'Cluster', type: 'string', jsonPath: '.spec.clusterName' },
  { name: 'Bucket', type: 'string', jsonPath: '.status.bucketName' },
  { name: 'Secret', type: 'string', jsonPath: '.status.secretName' },
  { name: 'Reason', type: 'string', jsonPath: condition('Ready', 'reason') },
  { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
  { name: 'Message', type: 'string', jsonPath: condition('Ready', 'message'), priority: 1 },
];

export function bucketDefinition() {
  return definitionOf({
    kind: 'StoreBucket',
    shortName: 'bucket',
    schema: storeBucketSchema,
    rules: RULES,
    columns: COLUMNS,
    required: ['spec'],
  });
}
