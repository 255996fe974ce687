// `npm run generate`: writes every generated file. Here and in the other scripts, paths are from the repository's root.

import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import * as crd from './crd.js';
import * as dashboards from './dashboards.js';
import { MANIFEST, operatorManifest } from './manifests.js';
import * as reference from './reference.js';

for (const { generatedFiles } of [crd, dashboards, reference]) {
  for (const [path, text] of Object.entries(await generatedFiles())) writeFileSync(path, text);
}

// Last, since the chart that it renders holds some of the files above.
if (spawnSync('helm', ['version']).error)
  console.error(`${MANIFEST} is left as it is: it needs helm on the PATH`);
else writeFileSync(MANIFEST, operatorManifest());
