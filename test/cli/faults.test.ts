// The built command against nodes that misbehave.

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import type { ServerResponse } from 'node:http';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { eventually } from '../support/eventually.js';
import { temporaryDirectory } from '../support/temporary-directory.js';
import { faultyNode, refuse, refusingUrl, serve, store } from './faulty-node.js';
import { MAIN, piecestore, start, startOnTerminal } from './run-command.js';

const CONTENT = randomBytes(200_000);

async function nodeThatPausesHalfWay() {
  const paused: ServerResponse[] = [];
  const { url } = await faultyNode(serve(CONTENT, CONTENT.length / 2, (response) => paused.push(response)));
  return { url, resume: () => paused[0]!.end(CONTENT.subarray(CONTENT.length / 2)) };
}

test('a refused connection is one line that says what to do', async () => {
  const url = await refusingUrl();
  expect(await piecestore(['ls', '--url', url])).toMatchObject({
    code: 1,
    stderr: `piecestore: cannot reach ${url}: connection refused. Start a cluster with \`piecestore up\`, or set --url or PIECESTORE_URL\n`,
  });
});

test("a server's words are one line, and no control codes", async () => {
  const { url } = await faultyNode(refuse(500, 'one\ntwo\x1b[2J'));
  expect((await piecestore(['ls', '--url', url])).stderr).toBe('piecestore: one\\ntwo\\u001b[2J\n');
});

test('a download that fails its checksum leaves the old file, and no other', async () => {
  const cwd = temporaryDirectory();
  writeFileSync(join(cwd, 'file'), 'old');
  const { url } = await faultyNode(
    serve(CONTENT, 1000, (response) => response.end(Buffer.alloc(CONTENT.length - 1000))),
  );
  const { code, stderr } = await piecestore(['get', 'name', 'file', '--url', url], { cwd });
  expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining('SHA-256') });
  expect(readdirSync(cwd)).toEqual(['file']);
  expect(readFileSync(join(cwd, 'file'), 'utf8')).toBe('old');
});

test('in a pipe progress is plain lines, and an interrupted download leaves nothing', async () => {
  const cwd = temporaryDirectory();
  const { url } = await nodeThatPausesHalfWay();
  const child = start(process.execPath, [MAIN, 'get', 'name', 'file', '--url', url], { cwd });
  expect(String(await once(child.stderr, 'data'))).toMatch(/^\d+% of 195 KiB, [\w. ]+\/s(, \w+ left)?\n$/);
  await eventually(() => expect(readdirSync(cwd)).toEqual([expect.stringMatching(/\.partial$/)]));
  child.kill('SIGINT');
  expect(await once(child, 'close')).toEqual([null, 'SIGINT']);
  expect(readdirSync(cwd)).toEqual([]);
});

test('on a terminal progress is a bar with rate and time left, which goes when it is done', async () => {
  const cwd = temporaryDirectory();
  const { url, resume } = await nodeThatPausesHalfWay();
  const terminal = startOnTerminal(['get', 'name', 'file', '--url', url], { cwd });
  await eventually(() =>
    expect(terminal.screen).toMatch(/\[#{8}-{8}\] {2}50% of 195 KiB, [\w. ]+\/s, \w+ left/),
  );
  resume();
  expect(await terminal.exit).toBe(0);
  expect(terminal.screen.endsWith('\r\x1b[K')).toBe(true);
  expect(readFileSync(join(cwd, 'file')).equals(CONTENT)).toBe(true);
});

test('a file that changes after it was hashed is not stored under that hash', async () => {
  const file = join(temporaryDirectory(), 'file');
  writeFileSync(file, 'before');
  const stored: string[] = [];
  const { url } = await faultyNode((request, response) => {
    writeFileSync(file, 'after!');
    return store(stored)(request, response);
  });
  const { code, stderr } = await piecestore(['put', file, '--url', url]);
  expect({ code, stderr, stored }).toEqual({
    code: 1,
    stderr: expect.stringContaining('changed while'),
    stored: [],
  });
});

test('a full cluster stops a tree with one line, not one for each file', async () => {
  const directory = temporaryDirectory();
  for (let index = 0; index < 50; index++) writeFileSync(join(directory, String(index)), 'x');
  const node = await faultyNode(
    (_, response) => response.end('{"items":[]}'),
    refuse(507, 'the disk is full'),
  );
  const result = await piecestore(['put', '-r', directory, 'tree', '--parallel', '4', '--url', node.url]);
  expect(result).toMatchObject({ code: 1, stderr: 'piecestore: the disk is full\n' });
  expect(node.requests).toHaveLength(1 + 4);
});
