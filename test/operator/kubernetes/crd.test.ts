import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { specSchema } from '../../../common/resource/spec.js';
import { customResourceDefinition, generatedFiles } from '../../../scripts/crd.js';

it.each(Object.entries(generatedFiles()).map(([path, text]) => ({ path, text })))(
  '$path is what `npm run generate` writes',
  ({ path, text }) => expect(readFileSync(path, 'utf8')).toBe(text),
);

it('kubectl explain has a description of every field', () => {
  const undescribed = (schema, path) =>
    Object.entries((schema.items ?? schema).properties ?? {}).flatMap(([name, field]) => [
      ...(field.description ? [] : [`${path}.${name}`]),
      ...undescribed(field, `${path}.${name}`),
    ]);
  const { spec, status } = customResourceDefinition().spec.versions[0].schema.openAPIV3Schema.properties;
  expect(undescribed({ properties: { spec, status } }, '')).toEqual([]);
});

it("the cluster chart's values are the resource's defaults", () => {
  const values = parse(readFileSync('charts/piecestore-cluster/values.yaml', 'utf8'));
  expect(specSchema.parse(values)).toEqual(specSchema.parse({}));
});
