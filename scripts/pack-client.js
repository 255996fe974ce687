// Packs the client alone into the current folder, and prints the file's name. The whole package depends on all that a
// node and the operator need, while the client needs only Node. The package keeps its name, so imports are the same.

import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));

/**
 * Copies a built module with its types, and every module that either imports.
 * @param {string} module A path in the checkout, without its extension.
 * @param {string} target
 */
function copyWithImports(module, target) {
  if (existsSync(join(target, `${module}.js`))) return;
  const files = [`${module}.js`, `${module}.d.ts`];
  for (const file of files) cpSync(join(ROOT, file), join(target, file));
  const text = files.map((file) => readFileSync(join(ROOT, file), 'utf8')).join('\n');
  for (const [, imported = ''] of text.matchAll(/(?:\bfrom |\bimport[ (])['"]([^'"\s]+)['"]/g)) {
    if (imported.startsWith('.'))
      copyWithImports(join(dirname(module), imported.replace(/\.js$/, '')), target);
    else if (!imported.startsWith('node:'))
      throw new Error(`the client must need no package, but ${module} imports ${imported}`);
  }
}

execFileSync(process.execPath, [join(ROOT, 'scripts/prepare.js')], { stdio: 'inherit' });
const { name, version, license, type, engines, exports } = JSON.parse(
  readFileSync(join(ROOT, 'package.json'), 'utf8'),
);
const folder = mkdtempSync(join(tmpdir(), 'piecestore-client-'));
try {
  const client = exports['./client'];
  copyWithImports(client.default.replace(/\.js$/, ''), folder);
  cpSync(join(ROOT, 'LICENSE'), join(folder, 'LICENSE'));
  const description = 'The client of piecestore, without the command';
  const manifest = {
    name,
    version,
    description,
    license,
    private: true,
    type,
    engines,
    exports: { './client': client },
  };
  writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest, undefined, 2));
  execFileSync('npm', ['pack', '--silent'], { cwd: folder, stdio: ['ignore', 'ignore', 'inherit'] });
  const file = `${name}-client-${version}.tgz`;
  cpSync(join(folder, `${name}-${version}.tgz`), file);
  console.log(`./${file}`);
} finally {
  rmSync(folder, { recursive: true, force: true });
}
