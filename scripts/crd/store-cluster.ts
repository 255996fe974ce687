// What Kubernetes checks and shows of a StoreCluster, beyond its schema.

import { MAX_NAME_LENGTH, storeClusterSchema } from '../../common/resource/store-cluster.js';
import {
  condition,
  definitionOf,
  isSet,
  POSITIVE,
  type Rules,
  stays,
  staysSetOrUnset,
} from './definition.js';

const RECREATE = 'delete the StoreCluster and apply it again, which keeps its data';

/** Nodes that differ in these could not hear each other or the operator, so they cannot be rolled out. */
const IMMUTABLE = {
  'TLS cannot be turned on or off': staysSetOrUnset('tls.secretName'),
  'auth.secretName cannot change': stays('auth.secretName'),
  'redis.urlSecretRef cannot change': `${stays('redis.urlSecretRef.name')} && ${stays('redis.urlSecretRef.key')}`,
};

/** CEL reads only the usual spelling of RFC 3339, with a capital T and Z. */
const timeOf = (text: string): string => `timestamp(${text}.upperAscii().replace(' ', 'T'))`;

/** The pattern lets 30 February through. Reading it fails, and Kubernetes then gives this message. */
const REAL_TIME = {
  rule: `${timeOf('self')} > timestamp('0001-01-01T00:00:00Z')`,
  message: 'must be a date and time that exist',
};

const RULES: Rules = {
  '': [
    {
      rule: `size(self.metadata.name) <= ${MAX_NAME_LENGTH} && self.metadata.name.matches('^[a-z]([-a-z0-9]*[a-z0-9])?$')`,
      message: `the name must start with a letter and have at most ${MAX_NAME_LENGTH} lower-case letters, digits and hyphens`,
    },
    {
      // The rule is true whenever `nodes` does not fall, so it never refuses a write of the status.
      rule: 'has(self.spec.replicationFactor) || self.spec.nodes >= oldSelf.spec.nodes || self.spec.nodes >= oldSelf.?status.?layout.?current.?replicationFactor.orValue(1)',
      message:
        'nodes cannot fall below the replication factor in force: set replicationFactor too, to keep fewer copies',
    },
  ],
  '.spec': [
    {
      rule: '!has(self.replicationFactor) || self.replicationFactor <= self.nodes',
      message: 'nodes must be at least replicationFactor',
    },
    ...Object.entries(IMMUTABLE).map(([restriction, rule]) => ({
      rule,
      message: `${restriction} while the cluster runs: ${RECREATE}`,
    })),
  ],
  '.spec.storage': [
    {
      rule: stays('storageClassName'),
      message: 'storageClassName cannot change: volumes stay in the class that they were made in',
    },
  ],
  '.spec.storage.size': [POSITIVE],
  '.spec.compaction.bytesPerSecond': [POSITIVE],
  '.spec.repair.bytesPerSecond': [POSITIVE],
  '.spec.gc.rules': [
    {
      rule: 'self.all(a, self.exists_one(b, a.prefix == b.prefix))',
      message: 'there are two rules for one prefix: keep one',
    },
  ],
  '.spec.gc.effectiveAt': [REAL_TIME],
  '.spec.compaction.window': [
    {
      rule: "self.matches('^([0-9]+([.][0-9]+)?(ms|[smhdw]))+$') && self.matches('[1-9]')",
      message: 'must be a duration of more than zero, such as 4h or 1h30m',
    },
  ],
  '.spec.runs[]': [
    { rule: 'self == oldSelf', message: 'a run cannot be edited: give the changed run a new name' },
    {
      rule: 'has(self.compaction) != has(self.restore)',
      message: 'a run needs either compaction or restore',
    },
    {
      rule: `!has(self.at) || !${isSet('self', 'restore.to')} || ${timeOf('self.restore.to')} <= ${timeOf('self.at')}`,
      message: 'a restore cannot go back to a time that is later than its own: to must not be after at',
    },
  ],
  '.spec.runs[].at': [REAL_TIME],
  '.spec.runs[].restore': [
    { rule: '!has(self.since) || !has(self.to)', message: 'a restore takes since or to, not both' },
    {
      rule: '!self.?exact.orValue(false) || (has(self.to) && has(self.prefix))',
      message: 'exact needs to and a prefix',
    },
  ],
  '.spec.runs[].restore.since': [REAL_TIME],
  '.spec.runs[].restore.to': [REAL_TIME],
};

const COLUMNS = [
  { name: 'Ready', type: 'string', jsonPath: condition('Ready', 'status') },
  { name: 'Nodes', type: 'integer', jsonPath: '.spec.nodes' },
  { name: 'Up', type: 'integer', jsonPath: '.status.readyNodes' },
  { name: 'Replicated', type: 'string', jsonPath: condition('Replicated', 'status') },
  { name: 'GC verified', type: 'string', jsonPath: condition('GCVerified', 'status') },
  { name: 'Stalled', type: 'string', jsonPath: condition('Stalled', 'status') },
  { name: 'Last GC', type: 'date', jsonPath: '.status.compaction.lastCompletedAt' },
  { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
  { name: 'Policy', type: 'string', jsonPath: '.status.gc.policy', priority: 1 },
  { name: 'Message', type: 'string', jsonPath: condition('Ready', 'message'), priority: 1 },
];

export function clusterDefinition() {
  const scale = {
    specReplicasPath: '.spec.nodes',
    statusReplicasPath: '.status.replicas',
    labelSelectorPath: '.status.selector',
  };
  return definitionOf({
    kind: 'StoreCluster',
    shortName: 'store',
    schema: storeClusterSchema,
    rules: RULES,
    columns: COLUMNS,
    scale,
  });
}
