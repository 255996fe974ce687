// Writes the tables of docs/resource.md and docs/http.md, which are their last sections, from the schema and the
// route table. Run it after a build.

import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { DESCRIPTIONS } from '../dist/node/api/openapi/operations.js';
import { PARAMETERS } from '../dist/node/api/openapi/parts.js';
import { ROUTES } from '../dist/node/api/routes/table.js';
import { customResourceDefinition } from './crd.js';

const code = (text) => `\`${text}\``;

function table(heading, rows) {
  const lines = [heading, heading.map(() => '---'), ...rows];
  return lines
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`)
    .join('\n');
}

/** Every field below a JSON schema, by its path. */
export function fieldsOf(schema, path = '') {
  const inner = schema.items ? `${path}[]` : path;
  return Object.entries((schema.items ?? schema).properties ?? {}).flatMap(([name, field]) => {
    const at = inner ? `${inner}.${name}` : name;
    return [{ path: at, field }, ...fieldsOf(field, at)];
  });
}

function resourceSections() {
  const { spec, status } = customResourceDefinition().spec.versions[0].schema.openAPIV3Schema.properties;
  const rowOf = ({ path, field }) => {
    const bounds = field.maximum === undefined ? '' : ` From ${field.minimum} to ${field.maximum}.`;
    return [
      code(path),
      ['object', 'undefined'].includes(typeof field.default) ? '' : code(field.default),
      field.description + bounds,
    ];
  };
  const leaves = fieldsOf(spec).filter(({ field }) => !field.properties);
  const overview = fieldsOf(status).filter(({ path }) => !path.includes('.'));
  return [
    table(['field', 'default', 'meaning'], leaves.map(rowOf)),
    '## Status',
    '`kubectl explain storecluster.status` describes the fields within these.',
    table(
      ['field', 'meaning'],
      overview.map(({ path, field }) => [code(path), field.description]),
    ),
  ];
}

function httpSections() {
  const routes = Object.entries(ROUTES).map(([name, { method, path, power, query = [], conditional }]) => {
    const { summary, answers, problems = [] } = DESCRIPTIONS[name];
    return [
      code(`${method} ${path}`),
      summary,
      power,
      query.map(code).join(', '),
      [...Object.keys(answers), ...(conditional ? [412, 501] : []), ...problems].join(', '),
    ];
  });
  return [
    table(['request', 'does', 'token', 'query', 'answers'], routes),
    '## Parameters',
    table(
      ['name', 'meaning'],
      Object.entries(PARAMETERS).map(([name, { description }]) => [code(name), description]),
    ),
  ];
}

/** The text of each page, by its path in the repository. */
export async function generatedFiles() {
  const page = async (path, heading, sections) => {
    const filepath = fileURLToPath(new URL(`../${path}`, import.meta.url));
    const [written] = readFileSync(filepath, 'utf8').split(heading);
    const text = [written + heading, ...sections].join('\n\n');
    return [path, await format(text, { ...(await resolveConfig(filepath)), filepath })];
  };
  return Object.fromEntries([
    await page('docs/resource.md', '## Spec', resourceSections()),
    await page('docs/http.md', '## Routes', httpSections()),
  ]);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  for (const [path, text] of Object.entries(await generatedFiles()))
    writeFileSync(new URL(`../${path}`, import.meta.url), text);
}
