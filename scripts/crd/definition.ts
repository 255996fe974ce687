// Makes a CustomResourceDefinition from a resource's zod schema and its CEL rules.

import { z } from 'zod';
import { API_VERSION } from '../../common/resource/store-cluster.js';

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

/** CEL rules, by the path of the field that they see as `self`. */
export type Rules = Record<string, { rule: string; message: string }[]>;

interface Resource {
  kind: string;
  shortName: string;
  schema: z.ZodType;
  rules: Rules;
  columns: object[];
  scale?: object;
  required?: string[];
}

export const isSet = (object: string, path: string): string =>
  `${object}.?${path.replaceAll('.', '.?')}.hasValue()`;
export const staysSetOrUnset = (path: string): string =>
  `${isSet('self', path)} == ${isSet('oldSelf', path)}`;
// Comparing the optionals themselves would be shorter, but Kubernetes cannot bound its cost.
export const stays = (path: string): string =>
  `${staysSetOrUnset(path)} && (!${isSet('self', path)} || self.${path} == oldSelf.${path})`;

export const POSITIVE = {
  rule: "type(self) == int ? self > 0 : self.matches('[1-9]')",
  message: 'must be more than zero',
};

export const condition = (type: string, field: string): string =>
  `.status.conditions[?(@.type=="${type}")].${field}`;

/** Kubernetes keeps a list's keys unique, and pairs its entries by them for `oldSelf` and for server-side apply. */
const LIST_KEYS: Record<string, string> = { '.spec.runs': 'name', '.status.conditions': 'type' };

/** Turns JSON Schema into the structural subset that Kubernetes takes. */
function structural(schema: Schema, path: string, rules: Rules): Schema {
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
  if (items) result.items = structural(items, `${path}[]`, rules);

  const fields = Object.entries(properties ?? {});
  if (fields.length > 0) {
    result.properties = Object.fromEntries(
      fields.map(([name, field]) => [name, structural(field, `${path}.${name}`, rules)]),
    );
  } else if (additionalProperties && Object.keys(additionalProperties).length > 0) {
    result.additionalProperties = structural(additionalProperties, `${path}{}`, rules);
  } else if (result.type === 'object' && additionalProperties !== false) {
    result['x-kubernetes-preserve-unknown-fields'] = true;
  }
  const key = LIST_KEYS[path];
  if (key) Object.assign(result, { 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': [key] });
  return { ...result, 'x-kubernetes-validations': rules[path] };
}

export function definitionOf({ kind, shortName, schema: source, rules, columns, scale, required }: Resource) {
  const [group, name] = API_VERSION.split('/');
  const singular = kind.toLowerCase();
  const schema = structural(z.toJSONSchema(source, { io: 'input' }) as Schema, '', rules);
  schema.required = required;
  const properties = schema.properties!;
  Object.assign(properties, {
    apiVersion: { type: 'string' },
    kind: { type: 'string' },
    metadata: { type: 'object', properties: { name: { type: 'string', maxLength: 253 } } },
  });
  // Tools that follow kstatus then see a new resource as in progress, even before its first reconcile.
  properties.status!.default = { observedGeneration: 0 };
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: {
      name: `${singular}s.${group}`,
      labels: { 'app.kubernetes.io/name': 'piecestore-operator', 'app.kubernetes.io/part-of': 'piecestore' },
      // Deleting a definition deletes every resource of its kind.
      annotations: { 'helm.sh/resource-policy': 'keep' },
    },
    spec: {
      group,
      scope: 'Namespaced',
      names: { kind, plural: `${singular}s`, singular, shortNames: [shortName] },
      versions: [
        {
          name,
          served: true,
          storage: true,
          subresources: { status: {}, scale },
          additionalPrinterColumns: columns,
          schema: { openAPIV3Schema: schema },
        },
      ],
    },
  };
}
