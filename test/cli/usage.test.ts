// The built command, where it needs no cluster.

import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { temporaryDirectory } from '../support/temporary-directory.js';
import { allCommands } from './all-commands.js';
import { faultyNode, refuse } from './faulty-node.js';
import { MAIN, piecestore, ROOT, run } from './run-command.js';

test('docs/command.md names every command', () => {
  const page = readFileSync(`${ROOT}docs/command.md`, 'utf8');
  for (const { path } of allCommands()) expect(page).toMatch(new RegExp(`\\| .*\`${path.join(' ')}[ \`]`));
});

test('every --help has examples, and the command accepts each of them', async () => {
  for (const [index, { path, command }] of allCommands().entries()) {
    let help = '';
    command.configureOutput({ writeOut: (text: string) => (help += text) }).outputHelp();
    const examples = help.split('\nExamples:\n')[1]?.trim().split('\n') ?? [];
    expect(examples, path.join(' ')).not.toHaveLength(0);

    for (const example of examples) {
      const line = example.split(`piecestore ${path.join(' ')}`)[1]!.split('|')[0]!;
      const words = [...line.matchAll(/'([^']*)'|\S+/g)].map(([word, quoted]) => quoted ?? word);
      let accepted = false;
      const fresh = allCommands()[index].command.action(() => (accepted = true));
      await fresh.parseAsync(words, { from: 'user' });
      expect(accepted, example).toBe(true);
    }
  }
});

test.each([
  [['sttus'], 'Did you mean status?'],
  [['get'], "missing required argument 'name'"],
  [['ls', '--\x1b[2J'], "unknown option '--\\u001b[2J'"],
  [['put', 'x', '--ttl', '0s'], 'more than zero'],
  [['put', 'x', '--expires', '2030-02-30T00:00:00Z'], 'not an RFC 3339 time'],
  [['put', 'x', '--key', 'abc'], '64 hex digits'],
  [['put', '.'], 'put -r'],
  [['rm', '-r', ''], 'may not be empty'],
  [['ls', '--pieces', 'photos'], '64 hex digits'],
  [['ls', '--url', 'ftp://127.0.0.1'], 'not a URL'],
  [['up', '--port', '70000'], 'whole number'],
  [['restore', '--since', '2999-01-01T00:00:00Z'], 'in the future'],
  [['restore', '--to', '2999-01-01T00:00:00Z'], 'in the future'],
  [['restore', '--to', 'yesterday'], 'neither a duration such as 1h nor an RFC 3339 time'],
  [['restore', '--to', '1h', '--exact'], 'needs --to and --prefix'],
  [['restore', '--to', '1h', '--prefix', ''], 'may not be empty'],
  [['restore', '--url', 'http://127.0.0.1:1'], 'only for --dry-run'],
  [['compact', '--at', '2020-01-01T00:00:00Z'], 'has passed'],
  [['status', 'demo', '--data', 'x'], 'not both'],
  [['policy', 'plan', 'versions = 1', 'any(ttl = 3x)'], 'the new policy is not valid: line 1, column'],
  [['policy', 'preview', 'all()', '--rule', 'logs=ttl = 1d'], 'a folder and its policy'],
])('%j is wrong usage, told in one line', async (words, complaint) => {
  const node = await faultyNode(refuse(500));
  const { code, stdout, stderr } = await piecestore(words, {
    cwd: temporaryDirectory(),
    env: { PIECESTORE_URL: node.url },
  });
  expect({ code, stdout, requests: node.requests }).toEqual({ code: 2, stdout: '', requests: [] });
  expect(stderr).toMatch(/^piecestore: .*\n$/);
  expect(stderr).toContain(complaint);
});

test('policy plan compares rules folder by folder', async () => {
  const rules = [
    '--from-rule',
    'a/=versions = 2',
    '--to-rule',
    'a/b/=ttl = 1d',
    '--to-rule',
    'a/=versions = 2',
  ];
  const { stdout } = await piecestore(['policy', 'plan', 'all()', 'all()', ...rules]);
  expect(stdout).toContain('all(); "a/": versions = 2; "a/b/": any(versions = 2, ttl = 1d)');
});

test('policy plan gives the relation and the steps', async () => {
  const words = ['policy', 'plan', 'versions = 3', 'versions = 1', '--to-trash-days', '14'];
  expect(JSON.parse((await piecestore([...words, '-o', 'json'])).stdout)).toEqual({
    relation: 'incomparable',
    steps: [
      { role: 'writer', policy: 'versions = 3', trashDays: 14 },
      { role: 'verifier', policy: 'versions = 1', trashDays: 14 },
      { role: 'writer', policy: 'versions = 1', trashDays: 14 },
    ],
  });
  expect((await piecestore(words)).stdout).toMatch(/2 +verifiers +14 +versions = 1\n/);
});

test('as a plugin of kubectl, its help speaks of itself so', async () => {
  const plugin = join(temporaryDirectory(), 'kubectl-piecestore');
  symlinkSync(MAIN, plugin);
  const { code, stdout } = await run(process.execPath, [plugin, 'compact', '--help']);
  expect(code).toBe(0);
  expect(stdout).toContain('  kubectl piecestore compact demo -n storage');
});

test.each([['ls'], ['status'], ['policy', 'plan', 'all()', 'any()']])(
  '%s loads no package but the argument parser, which keeps its start quick',
  async (...words) => {
    const cwd = temporaryDirectory();
    const hooks = `import { appendFileSync } from 'node:fs';
      export const load = (url, context, next) => (appendFileSync('loaded', url + '\\n'), next(url, context));`;
    writeFileSync(join(cwd, 'hooks.mjs'), hooks);
    writeFileSync(
      join(cwd, 'watch.mjs'),
      `(await import('node:module')).register('./hooks.mjs', import.meta.url);`,
    );
    const env = { NODE_OPTIONS: '--import=./watch.mjs', PIECESTORE_URL: (await faultyNode(refuse(500))).url };
    await piecestore(words, { cwd, env });
    const packages = readFileSync(join(cwd, 'loaded'), 'utf8').match(/(?<=node_modules\/)[^/]+/g);
    expect([...new Set(packages)]).toEqual(['commander']);
  },
);
