import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { specSchema } from '../../../common/resource/spec.js';
import { generatedFiles } from '../../../scripts/crd.js';
import { chartValuesSchema } from '../../../scripts/crd/chart-values.js';
import { bucketDefinition } from '../../../scripts/crd/store-bucket.js';
import { clusterDefinition } from '../../../scripts/crd/store-cluster.js';

it.each(Object.entries(generatedFiles()).map(([path, text]) => ({ path, text })))(
  '$path is what `npm run generate` writes',
  ({ path, text }) => expect(readFileSync(path, 'utf8')).toBe(text),
);

it.each([clusterDefinition(), bucketDefinition()])(
  'kubectl explain describes every field of a $spec.names.kind',
  (definition) => {
    const undescribed = (schema, path) =>
      Object.entries((schema.items ?? schema).properties ?? {}).flatMap(([name, field]) => [
        ...(field.description ? [] : [`${path}.${name}`]),
        ...undescribed(field, `${path}.${name}`),
      ]);
    const { spec, status } = definition.spec.versions[0].schema.openAPIV3Schema.properties;
    expect(undescribed({ properties: { spec, status } }, '')).toEqual([]);
  },
);

it("the cluster chart's values are the resource's defaults", () => {
  const values = parse(readFileSync('charts/piecestore-cluster/values.yaml', 'utf8'));
  expect(specSchema.parse(values)).toEqual(specSchema.parse({}));
});

it("the cluster chart keeps its own values out of the resource's spec", () => {
  const own = Object.keys(chartValuesSchema.shape).filter((key) => !(key in specSchema.shape));
  const template = readFileSync('charts/piecestore-cluster/templates/store-cluster.yaml', 'utf8');
  expect(template).toContain(`omit .Values ${own.map((key) => `"${key}"`).join(' ')} |`);
});
