// Writes the tables of docs/resource.md and docs/http.md, which are their last sections, from the schema and the
// route table.

import { readFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import type { Route } from '../node/api/http/route.js';
import { PARAMETERS } from '../node/api/native/openapi/components.js';
import {
  DESCRIPTIONS,
  type OperationDescription,
  type OperationId,
} from '../node/api/native/openapi/operations.js';
import { ROUTES } from '../node/api/native/routes.js';
import type { Schema } from './crd/definition.js';
import { bucketDefinition } from './crd/store-bucket.js';
import { clusterDefinition } from './crd/store-cluster.js';

interface Field {
  path: string;
  field: Schema;
}

const code = (text: unknown): string => `\`${text}\``;

function table(heading: string[], rows: string[][]): string {
  const lines = [heading, heading.map(() => '---'), ...rows];
  return lines
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`)
    .join('\n');
}

/** Every field below a JSON schema, by its path. */
export function fieldsOf(schema: Schema, path = ''): Field[] {
  const inner = schema.items ? `${path}[]` : path;
  return Object.entries((schema.items ?? schema).properties ?? {}).flatMap(([name, field]) => {
    const at = inner ? `${inner}.${name}` : name;
    return [{ path: at, field }, ...fieldsOf(field, at)];
  });
}

function resourceSections(): string[] {
  const { spec, status } = clusterDefinition().spec.versions[0]!.schema.openAPIV3Schema.properties!;
  const rowOf = ({ path, field }: Field): string[] => {
    const bounds = field.maximum === undefined ? '' : ` From ${field.minimum} to ${field.maximum}.`;
    return [
      code(path),
      ['object', 'undefined'].includes(typeof field.default) ? '' : code(field.default),
      field.description + bounds,
    ];
  };
  const leaves = fieldsOf(spec!).filter(({ field }) => !field.properties);
  const bucket = bucketDefinition().spec.versions[0]!.schema.openAPIV3Schema.properties!.spec!;
  const overview = fieldsOf(status!).filter(({ path }) => !path.includes('.'));
  return [
    table(['field', 'default', 'meaning'], leaves.map(rowOf)),
    '## Status',
    '`kubectl explain storecluster.status` describes the fields within these.',
    table(
      ['field', 'meaning'],
      overview.map(({ path, field }) => [code(path), field.description ?? '']),
    ),
    '## Spec of a StoreBucket',
    table(
      ['field', 'meaning'],
      fieldsOf(bucket).map(({ path, field }) => [code(path), field.description ?? '']),
    ),
  ];
}

function httpSections(): string[] {
  const routes = Object.entries<Route>(ROUTES).map(
    ([name, { method, path, scope, query = [], conditional }]) => {
      const { summary, answers, problems = [] }: OperationDescription = DESCRIPTIONS[name as OperationId];
      return [
        code(`${method} ${path}`),
        summary,
        scope,
        query.map(code).join(', '),
        [...Object.keys(answers), ...(conditional ? [412, 501] : []), ...problems].join(', '),
      ];
    },
  );
  return [
    table(['request', 'does', 'token', 'query', 'answers'], routes),
    '## Parameters',
    table(
      ['name', 'meaning'],
      Object.entries(PARAMETERS as Record<string, { description: string }>).map(([name, { description }]) => [
        code(name),
        description,
      ]),
    ),
  ];
}

/** The text of each page, by its path in the repository. */
export async function generatedFiles(): Promise<Record<string, string>> {
  const page = async (filepath: string, heading: string, sections: string[]): Promise<[string, string]> => {
    const [written] = readFileSync(filepath, 'utf8').split(heading);
    const text = [written + heading, ...sections].join('\n\n');
    return [filepath, await format(text, { ...(await resolveConfig(filepath)), filepath })];
  };
  return Object.fromEntries([
    await page('docs/resource.md', '## Spec', resourceSections()),
    await page('docs/http.md', '## Routes', httpSections()),
  ]);
}
