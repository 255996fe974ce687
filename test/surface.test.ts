// What these snapshots record is kept for ever. A line that changes or leaves one of them breaks somebody's program
// or script; `npx vitest run surface -u` records an addition.

import { readFileSync } from 'node:fs';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { ROUTES } from '../node/api/native/routes.js';
import { bucketDefinition } from '../scripts/crd/store-bucket.js';
import { clusterDefinition } from '../scripts/crd/store-cluster.js';
import { allMetrics } from '../scripts/dashboards.js';
import { fieldsOf } from '../scripts/reference.js';
import { allCommands } from './cli/all-commands.js';
import { ROOT } from './cli/run-command.js';

const manifest = JSON.parse(readFileSync(`${ROOT}package.json`, 'utf8'));

test('the commands and their flags are as recorded', async () => {
  const lines = allCommands().flatMap(({ path, command }) => [
    `${path.join(' ')} ${command.usage()}`,
    ...command.options.map(({ flags, mandatory, defaultValue, envVar, argChoices }) =>
      [
        `  ${flags}`,
        mandatory && 'required',
        defaultValue && `= ${defaultValue}`,
        envVar,
        argChoices?.join('|'),
      ]
        .filter(Boolean)
        .join(' '),
    ),
  ]);
  const text = [Object.keys(manifest.bin).join(', '), ...lines, ''].join('\n');
  await expect(text).toMatchFileSnapshot('fixtures/surface/commands.txt');
});

test('the exports and their types are as recorded', async () => {
  const entries = Object.entries<{ types?: string }>(manifest.exports).filter(([, { types }]) => types);
  const options = { module: ts.ModuleKind.NodeNext, types: [], noLib: true };
  const program = ts.createProgram(
    entries.map(([, { types }]) => ROOT + types),
    options,
  );
  const checker = program.getTypeChecker();
  const printer = ts.createPrinter({ removeComments: true });
  const lines = entries.flatMap(([name, { types }]) => {
    const module = checker.getSymbolAtLocation(program.getSourceFile(ROOT + types)!)!;
    const symbols = checker.getExportsOfModule(module).sort((a, b) => (a.name < b.name ? -1 : 1));
    const declarations = symbols
      .flatMap(
        (symbol) =>
          (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol).declarations!,
      )
      .map((node) => printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()));
    return [
      `// piecestore${name.slice(1)}: ${symbols.map((symbol) => symbol.name).join(', ')}`,
      ...declarations,
      '',
    ];
  });
  await expect(lines.join('\n')).toMatchFileSnapshot('fixtures/surface/exports.txt');
});

const fieldLines = (schema) =>
  fieldsOf(schema).map(
    ({ path, field }) =>
      `${path} ${field.type ?? ''} ${field.properties ? '' : (JSON.stringify(field.default) ?? '')}`,
  );

test.each<[string, () => string[]]>([
  [
    'routes',
    () =>
      Object.values(ROUTES).map(
        ({ method, path, scope, query = [] }) => `${method} ${path} ${scope} ${query}`,
      ),
  ],
  ['resource', () => fieldLines(clusterDefinition().spec.versions[0].schema.openAPIV3Schema)],
  ['bucket-resource', () => fieldLines(bucketDefinition().spec.versions[0].schema.openAPIV3Schema)],
  [
    'operator-chart',
    () =>
      fieldLines(JSON.parse(readFileSync(`${ROOT}charts/piecestore-operator/values.schema.json`, 'utf8'))),
  ],
  [
    'metrics',
    () =>
      Object.values(allMetrics())
        .flat()
        .map(({ name, type, labelNames }) => `${name} ${type} ${labelNames}`),
  ],
])('the %s snapshot is as recorded', async (name, lines) => {
  await expect(
    lines()
      .map((line) => `${line.trim()}\n`)
      .join(''),
  ).toMatchFileSnapshot(`fixtures/surface/${name}.txt`);
});
