// The manual's own commands, links and generated tables. The pages of the command, the libraries and Kubernetes are run
// beside their subjects.

import { cpSync, existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { parseManifest } from '../common/resource/manifest.js';
import { generatedFiles } from '../scripts/reference.js';
import { MAIN, ROOT, run } from './cli/run-command.js';
import { sharedCluster } from './support/local-cluster.js';
import { temporaryDirectory } from './support/temporary-directory.js';

const PAGES = [
  'README.md',
  ...readdirSync(`${ROOT}docs`, { recursive: true }).map((name) => `docs/${name}`),
].filter((path) => path.endsWith('.md'));
const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const blocks = (page: string, language: string) =>
  [...read(page).matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(([, code]) => code!);

const cluster = sharedCluster();

async function shell(script: string) {
  const [cwd, bin] = [temporaryDirectory(), temporaryDirectory()];
  for (const folder of ['docs', 'manifests']) cpSync(ROOT + folder, join(cwd, folder), { recursive: true });
  symlinkSync(cluster.data, join(cwd, '.piecestore'));
  symlinkSync(MAIN, join(bin, 'piecestore'));
  const env = {
    PATH: bin + delimiter + process.env.PATH,
    PIECESTORE_URL: await cluster.url(),
    no_proxy: '*',
  };
  const { code, stdout, stderr } = await run('sh', ['-ec', script], { cwd, env });
  expect(code, stderr).toBe(0);
  return stdout;
}

test("the README's story runs, and prints its transcript but for the figures", async () => {
  const stdout = await shell(blocks('README.md', 'sh').join(''));
  expect(readFileSync(join(cluster.data, 'it-is-back.md'), 'utf8')).toBe(read('docs/architecture.md'));
  const words = (text: string) =>
    text.replace(/\d[\w.]*( [KMGT]?i?B)?|just now| ago/g, '').replace(/[ \t]+/g, ' ');
  const printed = blocks('README.md', 'console')[0]!
    .split('\n')
    .filter((line) => !line.startsWith('$'));
  for (const line of printed) expect(words(stdout)).toContain(words(line));
});

test('the requests of the HTTP page are answered', async () => {
  expect(await shell(blocks('docs/http.md', 'sh').join(''))).toMatch(
    /"size":5}\s*hell{"items":\[{"name":"greetings\/en".*\/l\/\w{16}"/s,
  );
});

test('the commands of the page on restoring print what their comments say', async () => {
  const script = blocks('docs/restore.md', 'sh').join('');
  let rest = await shell(script);
  for (const [, comment] of script.matchAll(/ # (.*)/g)) {
    expect(rest).toContain(`${comment}\n`);
    rest = rest.slice(rest.indexOf(`${comment}\n`) + comment!.length);
  }
});

test('each StoreCluster in the manual is valid', () => {
  const examples = PAGES.flatMap((page) => blocks(page, 'yaml')).filter((text) =>
    /^kind: StoreCluster$/m.test(text),
  );
  expect(examples.map((text) => parseManifest(Buffer.from(text), 'the manual').name)).toContain('demo');
});

test('every link leads to a file, and to a heading in it', () => {
  const anchorsOf = (page: string) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, text]) =>
      text!
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor))
        ? []
        : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

test('the references are what scripts/reference.ts writes', async () => {
  for (const [path, text] of Object.entries(await generatedFiles())) expect(read(path), path).toBe(text);
});
