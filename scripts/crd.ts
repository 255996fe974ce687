// Writes the CustomResourceDefinitions, and the values schema of the piecestore-cluster chart, from the resources' zod
// schemas.

import { stringify } from 'yaml';
import { z } from 'zod';
import { chartValuesSchema } from './crd/chart-values.js';
import { bucketDefinition } from './crd/store-bucket.js';
import { clusterDefinition } from './crd/store-cluster.js';

/** The text of each generated file, by its path in the repository. */
export function generatedFiles(): Record<string, string> {
  const yaml = [clusterDefinition(), bucketDefinition()]
    .map((definition) =>
      stringify(definition, { aliasDuplicateObjects: false, lineWidth: 0, version: '1.1' }),
    )
    .join('---\n');
  const definitions = `# Written by scripts/crd.ts.\n${yaml}`;
  const values = z.toJSONSchema(chartValuesSchema, { io: 'input', target: 'draft-7' });
  return {
    'manifests/crd.yaml': definitions,
    'charts/piecestore-operator/templates/crd.yaml': `{{- if .Values.crd.install }}\n${definitions}{{- end }}\n`,
    'charts/piecestore-cluster/values.schema.json': `${JSON.stringify(values, undefined, 2)}\n`,
  };
}
