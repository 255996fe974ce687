// The built command's work on a StoreCluster, and the examples of the docs, against a real cluster.

import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { eventually } from '../support/eventually.js';
import { sharedCluster } from '../support/local-cluster.js';
import { temporaryDirectory } from '../support/temporary-directory.js';
import { MAIN, ROOT, run as runProgram, startOnTerminal } from './run-command.js';
import { userOf, writeTree } from './user.js';

const cluster = sharedCluster();
const { shell, run, output, json } = userOf(cluster);
beforeAll(() => symlinkSync(cluster.data, join(cluster.folder, '.piecestore')));

const resource = (spec: object) => readFileSync(cluster.manifest(spec), 'utf8');

function examples(page: string, language: string) {
  const text = readFileSync(`${ROOT}docs/${page}`, 'utf8');
  const blocks = [...text.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))];
  expect(blocks).not.toHaveLength(0);
  return blocks.map(([, code]) => code!);
}

// First, since the tour counts what is stored.
describe('the docs', () => {
  test('the tour of the command runs, and prints what its comments say', async () => {
    const bin = temporaryDirectory();
    symlinkSync(MAIN, join(bin, 'piecestore'));
    const script = examples('command.md', 'sh').join('\n');
    const { code, stdout, stderr } = await runProgram(
      'sh',
      ['-ec', script],
      shell({ env: { PATH: bin + delimiter + process.env.PATH } }),
    );
    expect(code, stderr).toBe(0);
    const promised = [...script.matchAll(/^piecestore .* # (.*)/gm)].map(([, line]) => line);
    expect(stdout.split('\n').filter((line) => promised.includes(line))).toEqual(promised);
  });

  test('each example of the libraries prints what its comments say', async () => {
    const project = temporaryDirectory();
    mkdirSync(join(project, 'node_modules'));
    symlinkSync(ROOT, join(project, 'node_modules/piecestore'));
    for (const input of examples('client.md', 'js')) {
      const promised = [...input.matchAll(/console\.log.*; \/\/ (.*\n)/g)].map(([, line]) => line).join('');
      const result = await runProgram(
        process.execPath,
        ['--input-type=module'],
        shell({ cwd: project, input }),
      );
      expect(result).toMatchObject({ code: 0, stdout: promised, stderr: '' });
    }
  });
});

describe('apply', () => {
  const CLEAN = [
    'apiVersion: piecestore.dev/v1alpha1',
    'kind: StoreCluster',
    'metadata: { name: demo }',
    'spec:',
    '  compaction: { suspend: true, bytesPerSecond: 64Mi, maxConcurrent: 1 }',
    '  nodes: 1',
    '',
  ].join('\n');

  test('a file gives the same cluster however it was saved', async () => {
    await output(['apply', '-f', '-'], { input: CLEAN });
    const saved = {
      'byte-order mark and CRLF': `\ufeff${CLEAN.replaceAll('\n', '\r\n')}`,
      'UTF-16': Buffer.from(`\ufeff${CLEAN}`, 'utf16le'),
      'comments and anchors': `# ours\n${CLEAN.replace('1 }', '&one 1 } # a note').replace('nodes: 1', 'nodes: *one')}`,
      'several documents': `---\napiVersion: v1\nkind: Namespace\nmetadata: { name: storage }\n---\n${CLEAN}---\n`,
      JSON: resource({ compaction: { suspend: true, bytesPerSecond: '64Mi' } }),
    };
    for (const [name, content] of Object.entries(saved)) {
      writeTree(cluster.folder, { [name]: content });
      expect(await output(['apply', '-f', name]), name).toBe('storecluster/demo unchanged');
    }
    await output(['apply', '-f', '-', '--wait'], { input: CLEAN.replace('64Mi', '64MiB') });
    expect((await json(['status'])).status.compaction.bytesPerSecond).toBe(64 * 2 ** 20);
  });

  test('an unknown field is refused by its path, with the nearest right name', async () => {
    const { code, stderr } = await run(['apply', '-f', '-'], { input: resource({ gc: { trashDay: 1 } }) });
    expect({ code, stderr }).toEqual({
      code: 2,
      stderr: expect.stringMatching(/^piecestore: .*spec\.gc\.trashDay\b.*trashDays.*\n$/),
    });
  });
});

describe('status and --wait', () => {
  const apply = (spec: object) => output(['apply', '-f', '-', '--wait'], { input: resource(spec) });

  test('status shows the steps of a roll-out, and trash with the time when its space returns', async () => {
    await apply({ gc: { policy: 'versions = 1', trashDays: 9 } });
    for (const input of [randomBytes(2 ** 20), 'newer']) await output(['put', '-', 'replaced'], { input });
    const { stdout, stderr } = await run(['compact', '--wait']);
    expect(stdout).toMatch(/verified on every node\nTrashed \d+ versions? \(1\.0 MiB\), .* freed .*\n$/);
    expect(stderr).toMatch(/^[ -~\n]*$/);

    await eventually(async () => {
      const status = await output(['status']);
      expect(status).toMatch(/^demo: Ready, 1 of 1 node up/);
      expect(status).toMatch(/\ndemo-0 +Ready +[\d.]+ K?i?B +1\.0 MiB .* in (9|10|11)d/);
      expect(status).toMatch(/1\. writers +done .*\n +2\. verifiers +done .*\n +3\. writers +done /);
    });
  });

  test('on a terminal --wait draws a bar, and --timeout says what it waited for', async () => {
    // An old version gives the job a step to stage.
    for (const text of ['old', 'new']) await cluster.run(['put', '-', 'overwritten'], text);
    const resume = await cluster.pause(0, ['verifier']);
    const terminal = startOnTerminal(['compact', '--wait'], shell());
    try {
      await eventually(() => expect(terminal.screen).toMatch(/\[[#-]{16}\] +\d+% .*demo-0/));
      expect(await run(['compact', '--timeout', '1s'])).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/piecestore: timed out, and the request stands: .+\n$/),
      });
    } finally {
      resume();
    }
    expect(await terminal.exit).toBe(0);
  });
});

test('a port in use is one helpful line', async () => {
  const port = String(cluster.port);
  expect(await run(['up', '--data', temporaryDirectory(), '--port', port])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(new RegExp(`^piecestore: .*:${port} is in use.*--port\n$`)),
  });
});
