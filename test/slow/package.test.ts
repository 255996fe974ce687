// The package as people get it: from a fresh clone, from `npm pack` and from a git URL. It needs the npm registry.

import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ROOT, run, type RunOptions, startUp } from '../cli/run-command.js';
import { temporaryDirectory } from '../support/temporary-directory.js';

const { devDependencies } = JSON.parse(readFileSync(`${ROOT}package.json`, 'utf8'));
const QUIETLY = ['--prefer-offline', '--no-audit', '--no-fund'];
const clone = mkdtempSync(join(tmpdir(), 'piecestore-'));

async function output(program: string, words: string[], options?: RunOptions) {
  const { code, stdout, stderr } = await run(program, words, options);
  expect(code, stdout + stderr).toBe(0);
  return stdout.trim();
}

/** The files of the working tree, committed or not, and nothing that was built or installed. */
beforeAll(async () => {
  const files = await output('git', ['ls-files', '-z', '-co', '--exclude-standard'], { cwd: ROOT });
  for (const file of files.split('\0').filter((file) => file && existsSync(ROOT + file))) {
    cpSync(ROOT + file, join(clone, file));
  }
  const settings = ['user.name=test', 'user.email=test@localhost', 'commit.gpgSign=false'];
  for (const words of [['init'], ['add', '.'], ['commit', '-m', 'Copy the working tree']]) {
    await output('git', [...settings.flatMap((setting) => ['-c', setting]), ...words], { cwd: clone });
  }
});
afterAll(() => rmSync(clone, { recursive: true, force: true }));

async function expectToServe(command: string, cwd: string, up = [command, 'up']) {
  const { urls, stop } = await startUp(up[0]!, [...up.slice(1), '--port', '0'], { cwd });
  try {
    const options = { cwd, env: { PIECESTORE_URL: urls[0]! } };
    const key = await output(command, ['put', '-'], { ...options, input: 'content' });
    expect(await output(command, ['get', key], options)).toBe('content');
  } finally {
    await stop();
  }
}

test('in a fresh clone, npm start is all it takes to serve', async () => {
  await expectToServe(join(clone, 'dist/cli/main.js'), clone, ['npm', 'start', '--']);
  expect(await output('git', ['status', '--porcelain'], { cwd: clone })).toBe('');
});

test('from npm pack it serves, and its exports load and type-check in another project', async () => {
  const cwd = temporaryDirectory();
  const tarball = await output('npm', ['pack', '--silent', '--pack-destination', cwd], { cwd: clone });
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
  const types = `@types/node@${devDependencies['@types/node']}`;
  await output('npm', ['install', ...QUIETLY, `./${tarball}`, types], { cwd });
  await expectToServe(join(cwd, 'node_modules/.bin/piecestore'), cwd);

  writeFileSync(
    join(cwd, 'use.ts'),
    `import { Client, type Download } from 'piecestore/client';
    import * as hashstore from 'piecestore/hashstore';
    import { parsePolicy, printPolicy } from 'piecestore/policy';

    export const fetchPiece = (client: Client): Promise<Download> => client.getPiece('key');
    // @ts-expect-error The types are real: a body is no number.
    export const misuse = (client: Client) => client.putObject('name', 1);
    console.log(printPolicy(parsePolicy('VERSIONS=1')), typeof Client, Object.keys(hashstore).length > 0);`,
  );
  const strictly = [
    '--strict',
    '--module',
    'nodenext',
    '--target',
    'es2022',
    '--lib',
    'es2022',
    '--types',
    'node',
  ];
  await output(process.execPath, [`${ROOT}node_modules/typescript/bin/tsc`, ...strictly, 'use.ts'], { cwd });
  expect(await output(process.execPath, ['use.js'], { cwd })).toBe('versions = 1 function true');
});

test('the commands of docs/client.md install the client with no other package, and the whole package', async () => {
  const page = readFileSync(`${ROOT}docs/client.md`, 'utf8');
  const commands = [...page.matchAll(/^npm install "\$\(.*$/gm)].map(([line]) => line);
  expect(commands).toHaveLength(2);
  const [alone, whole] = commands.map(() => temporaryDirectory());
  for (const [index, cwd] of [alone!, whole!].entries()) {
    writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
    const env = { CHECKOUT: clone, npm_config_prefer_offline: 'true', npm_config_audit: 'false' };
    await output('sh', ['-ec', commands[index]!], { cwd, env });
    const use = "import { Client } from 'piecestore/client'; console.log(typeof Client)";
    expect(await output(process.execPath, ['--input-type=module', '-e', use], { cwd })).toBe('function');
  }
  expect(readdirSync(join(alone!, 'node_modules')).filter((name) => !name.startsWith('.'))).toEqual([
    'piecestore',
  ]);
  expect(existsSync(join(whole!, 'node_modules/.bin/piecestore'))).toBe(true);
});

test('installed globally from npm pack, it is a plugin of kubectl too', async () => {
  const prefix = temporaryDirectory();
  mkdirSync(join(prefix, 'lib'));
  const tarball = await output('npm', ['pack', '--silent', '--pack-destination', prefix], { cwd: clone });
  await output('npm', ['install', ...QUIETLY, '--global', '--prefix', prefix, `./${tarball}`], {
    cwd: prefix,
  });
  expect(await output(join(prefix, 'bin/kubectl-piecestore'), ['--help'])).toContain('kubectl piecestore');
});

// Not globally: npm then builds the clone in the very folder that it is unpacking into, and fails now and then.
test('installed from a git URL it serves', async () => {
  const cwd = temporaryDirectory();
  writeFileSync(join(cwd, 'package.json'), '{}');
  await output('npm', ['install', ...QUIETLY, `git+${pathToFileURL(clone)}`], { cwd });
  await expectToServe(join(cwd, 'node_modules/.bin/piecestore'), cwd);
});
