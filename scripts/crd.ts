// Writes the CustomResourceDefinition, and the values schema of the piecestore-cluster chart, from the
// StoreCluster's one zod schema.

import { stringify } from 'yaml';
import { z } from 'zod';
import { specSchema } from '../common/resource/spec.js';
import { API_VERSION, MAX_NAME_LENGTH, storeClusterSchema } from '../common/resource/store-cluster.js';

/** The keywords of JSON Schema that the scripts read. */
export interface Schema {
  [keyword: string]: unknown;
  type?: string;
  description?: string;
  properties?: Record<string, Schema>;
  additionalProperties?: Schema | false;
  items?: Schema;
  anyOf?: Schema[];
}

const RECREATE = 'delete the StoreCluster and apply it again, which keeps its data';

const isSet = (object: string, path: string): string => `${object}.?${path.replaceAll('.', '.?')}.hasValue()`;
const staysSetOrUnset = (path: string): string => `${isSet('self', path)} == ${isSet('oldSelf', path)}`;
// Comparing the optionals themselves would be shorter, but Kubernetes cannot bound its cost.
const stays = (path: string): string =>
  `${staysSetOrUnset(path)} && (!${isSet('self', path)} || self.${path} == oldSelf.${path})`;

/** Nodes that differ in these could not hear each other or the operator, so they cannot be rolled out. */
const IMMUTABLE = {
  'TLS cannot be turned on or off': staysSetOrUnset('tls.secretName'),
  'auth.secretName cannot change': stays('auth.secretName'),
  'redis.urlSecretRef cannot change': `${stays('redis.urlSecretRef.name')} && ${stays('redis.urlSecretRef.key')}`,
};

const POSITIVE = {
  rule: "type(self) == int ? self > 0 : self.matches('[1-9]')",
  message: 'must be more than zero',
};

/** CEL reads only the usual spelling of RFC 3339, with a capital T and Z. */
const timeOf = (text: string): string => `timestamp(${text}.upperAscii().replace(' ', 'T'))`;

/** The pattern lets 30 February through. Reading it fails, and Kubernetes then gives this message. */
const REAL_TIME = {
  rule: `${timeOf('self')} > timestamp('0001-01-01T00:00:00Z')`,
  message: 'must be a date and time that exist',
};

/** The CEL rules, by the path of the field that they see as `self`. */
const RULES: Record<string, { rule: string; message: string }[]> = {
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

/** Kubernetes keeps a list's keys unique, and pairs its entries by them for `oldSelf` and for server-side apply. */
const LIST_KEYS: Record<string, string> = { '.spec.runs': 'name', '.status.conditions': 'type' };

const condition = (type: string, field: string): string =>
  `.status.conditions[?(@.type=="${type}")].${field}`;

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

/** Turns JSON Schema into the structural subset that Kubernetes takes. */
function structural(schema: Schema, path: string): Schema {
  const {
    $schema: _dialect,
    propertyNames: _names,
    anyOf,
    properties,
    additionalProperties,
    items,
    ...result
  } = schema;
  if (anyOf) {
    const { pattern, maxLength } = anyOf.find(({ type }) => type === 'string') ?? {};
    Object.assign(result, { 'x-kubernetes-int-or-string': true, pattern, maxLength });
  }
  if (result.maximum === Number.MAX_SAFE_INTEGER) delete result.maximum;
  // A default in the status would make what is read differ from what was written.
  if (path.startsWith('.status')) delete result.default;
  if (items) result.items = structural(items, `${path}[]`);

  const fields = Object.entries(properties ?? {});
  if (fields.length > 0) {
    result.properties = Object.fromEntries(
      fields.map(([name, field]) => [name, structural(field, `${path}.${name}`)]),
    );
  } else if (additionalProperties && Object.keys(additionalProperties).length > 0) {
    result.additionalProperties = structural(additionalProperties, `${path}{}`);
  } else if (result.type === 'object' && additionalProperties !== false) {
    result['x-kubernetes-preserve-unknown-fields'] = true;
  }
  const key = LIST_KEYS[path];
  if (key) Object.assign(result, { 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': [key] });
  return { ...result, 'x-kubernetes-validations': RULES[path] };
}

export function customResourceDefinition() {
  const [group, name] = API_VERSION.split('/');
  const { required: _required, ...schema } = structural(
    z.toJSONSchema(storeClusterSchema, { io: 'input' }) as Schema,
    '',
  );
  const properties = schema.properties!;
  Object.assign(properties, {
    apiVersion: { type: 'string' },
    kind: { type: 'string' },
    metadata: { type: 'object', properties: { name: { type: 'string', maxLength: 253 } } },
  });
  const status = properties.status!;
  // Tools that follow kstatus then see a new resource as in progress, even before its first reconcile.
  status.default = { observedGeneration: 0 };
  const scale = {
    specReplicasPath: '.spec.nodes',
    statusReplicasPath: '.status.replicas',
    labelSelectorPath: '.status.selector',
  };
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: {
      name: `storeclusters.${group}`,
      labels: { 'app.kubernetes.io/name': 'piecestore-operator', 'app.kubernetes.io/part-of': 'piecestore' },
      // Deleting a definition deletes every resource of its kind.
      annotations: { 'helm.sh/resource-policy': 'keep' },
    },
    spec: {
      group,
      scope: 'Namespaced',
      names: {
        kind: 'StoreCluster',
        plural: 'storeclusters',
        singular: 'storecluster',
        shortNames: ['store'],
      },
      versions: [
        {
          name,
          served: true,
          storage: true,
          subresources: { status: {}, scale },
          additionalPrinterColumns: COLUMNS,
          schema: { openAPIV3Schema: schema },
        },
      ],
    },
  };
}

/** The text of each generated file, by its path in the repository. */
export function generatedFiles(): Record<string, string> {
  const yaml = stringify(customResourceDefinition(), {
    aliasDuplicateObjects: false,
    lineWidth: 0,
    version: '1.1',
  });
  const definition = `# Written by scripts/crd.ts.\n${yaml}`;
  const values = z.toJSONSchema(specSchema, { io: 'input', target: 'draft-7' });
  // Helm gives every subchart this value.
  values.properties!.global = { type: 'object' };
  return {
    'manifests/crd.yaml': definition,
    'charts/piecestore-operator/templates/crd.yaml': `{{- if .Values.crd.install }}\n${definition}{{- end }}\n`,
    'charts/piecestore-cluster/values.schema.json': `${JSON.stringify(values, undefined, 2)}\n`,
  };
}
