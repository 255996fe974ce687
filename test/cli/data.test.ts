// The built command's work on pieces, objects and links, against a real node.

import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { eventually } from '../support/eventually.js';
import { sharedCluster } from '../support/local-cluster.js';
import { temporaryDirectory } from '../support/temporary-directory.js';
import { sha256 } from './faulty-node.js';
import { userOf, writeTree } from './user.js';

const TOKENS = { read: 'r'.repeat(32), write: 'w'.repeat(32), cluster: 'c'.repeat(32) };

const cluster = sharedCluster({
  token: TOKENS.write,
  flags() {
    for (const [role, token] of Object.entries(TOKENS))
      writeTree(cluster.folder, { [`${role}-token`]: token });
    return ['--auth-dir', cluster.folder];
  },
});
const { run, output, json } = userOf(cluster);
const put = (name: string, input: string | Buffer) => output(['put', '-', name], { input });

describe('put and get', () => {
  test("a file's key is its SHA-256, and in either case it fetches the same bytes", async () => {
    const content = randomBytes(1_000_000);
    writeTree(cluster.folder, { large: content });
    const key = await output(['put', 'large']);
    expect(key).toBe(sha256(content));
    expect(await output(['put', '-'], { input: content })).toBe(key);
    await output(['get', key.toUpperCase(), 'large-copy']);
    expect(readFileSync(join(cluster.folder, 'large-copy')).equals(content)).toBe(true);
    expect(await output(['ls', '--pieces', key.slice(0, 8)])).toMatch(new RegExp(`977 KiB +${key}$`));
  });

  test('a conditional put or rm that loses exits with 3, and changes nothing', async () => {
    const attempt = (input: string, ...flags: string[]) => run(['put', '-', 'lock', ...flags], { input });
    expect((await attempt('one', '--if-absent')).code).toBe(0);
    expect(await attempt('two', '--if-absent')).toMatchObject({
      code: 3,
      stderr: 'piecestore: The object exists already. Nothing was changed.\n',
    });
    expect((await attempt('two', '--if-match', sha256('one'))).code).toBe(0);
    expect((await run(['rm', 'lock', '--if-match', sha256('one')])).code).toBe(3);
    expect((await run(['rm', 'lock', 'other', '--if-match', sha256('two')])).code).toBe(2);
    expect(await output(['rm', 'lock', '--if-match', sha256('two')])).toBe('Deleted lock');
  });

  test('a chosen key is written once', async () => {
    const key = 'AB'.repeat(32);
    expect(await output(['put', '-', '--key', key], { input: 'one' })).toBe(key.toLowerCase());
    expect(await run(['put', '-', '--key', key], { input: 'two' })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^piecestore: .*other bytes.*\n$/),
    });
    expect(await output(['get', key])).toBe('one');
  });

  test.each(['', 'content'])('an object of %j goes in and out through pipes', async (input) => {
    const name = `odd/a b?c#d%2F+é/${input.length}`;
    await put(name, input);
    expect(await run(['get', name])).toMatchObject({ code: 0, stdout: input, stderr: '' });
  });

  test('an expiry may be written with an offset', async () => {
    const year = new Date().getUTCFullYear() + 2;
    await output(['put', '-', 'expiring', '--expires', `${year}-01-01T02:00:00+02:00`], { input: 'x' });
    const { items } = await json(['versions', 'expiring']);
    expect(Date.parse(items[0].expires)).toBe(Date.UTC(year, 0));
  });

  test('a failed get says why, and leaves no file', async () => {
    const directory = temporaryDirectory();
    await put('folder/file', 'x');
    expect(await run(['get', 'unknown', 'copy'], { cwd: directory })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^piecestore: .*no such object.*\n$/),
    });
    expect((await run(['get', 'folder', 'copy'], { cwd: directory })).stderr).toContain('get -r');
    expect(readdirSync(directory)).toEqual([]);
  });
});

describe('trees', () => {
  test('only what has changed is moved, either way', async () => {
    const files = { a: 'one', 'sub/b': 'two', 'sub/deep/c': randomBytes(300_000), empty: '' };
    writeTree(join(cluster.folder, 'tree'), files);
    expect(await json(['put', '-r', 'tree', 'tree'])).toMatchObject({ transferred: 4, unchanged: 0 });
    expect(await json(['get', '-r', 'tree', 'copy'])).toMatchObject({ transferred: 4, unchanged: 0 });

    writeTree(join(cluster.folder, 'tree'), Object.assign(files, { a: 'eno' }));
    expect(await output(['put', '-r', 'tree', 'tree/'])).toBe('Uploaded 1 file (3 B), 3 unchanged.');
    expect(await output(['get', '-r', 'tree/', 'copy'])).toBe('Downloaded 1 file (3 B), 3 unchanged.');
    for (const [path, content] of Object.entries(files)) {
      expect(sha256(readFileSync(join(cluster.folder, 'copy', path)))).toBe(sha256(content));
    }
  });

  test('no name leads out of the target folder, and the other files still arrive', async () => {
    const outside = temporaryDirectory();
    const target = join(outside, 'target');
    mkdirSync(target);
    symlinkSync(outside, join(target, 'link'));
    for (const name of ['../escaped', 'link/escaped', 'fine']) await put(`wayward/${name}`, 'x');

    const { code, stderr } = await run(['get', '-r', 'wayward', target]);
    expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining('2 files failed') });
    expect(readdirSync(outside)).toEqual(['target']);
    expect(readdirSync(target).sort()).toEqual(['fine', 'link']);
  });

  test('ls shows one folder with human sizes, and rm -r spares its namesakes', async () => {
    await put('www/index', randomBytes(1536));
    await put('www/css/main', 'x');
    await put('www-old/index', 'x');
    expect((await output(['ls', 'www'])).split('\n')).toEqual([
      expect.stringMatching(/^MODIFIED +SIZE +NAME$/),
      expect.stringMatching(/^ +www\/css\/$/),
      expect.stringMatching(/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d +1\.5 KiB +www\/index$/),
    ]);
    expect(await json(['ls', 'www/'])).toMatchObject({
      items: [{ name: 'www/index', size: 1536 }],
      prefixes: ['www/css/'],
    });
    expect(await output(['rm', '-r', 'www'])).toBe('Deleted 2 objects under www/');
    expect((await json(['ls', '-r', 'www'])).items).toMatchObject([{ name: 'www-old/index' }]);
  });
});

describe('history', () => {
  test('an object is reverted, deleted and undeleted, and versions shows each step', async () => {
    const first = await put('note', 'one');
    await put('note', 'two');
    expect(await output(['get', 'note', '--version', first])).toBe('one');
    await output(['revert', 'note', first]);
    await output(['rm', 'note']);
    expect(await run(['get', 'note'])).toMatchObject({ code: 1, stderr: expect.stringContaining('deleted') });
    await output(['undelete', 'note']);
    expect(await output(['get', 'note'])).toBe('one');

    const lines = (await output(['versions', 'note'])).split('\n').slice(1);
    expect(lines.map((line) => line.split(' ').at(-1))).toEqual([
      'current',
      'deleted',
      'older',
      'older',
      'older',
    ]);
    expect(lines.at(-1)).toMatch(new RegExp(`^${first} .* 3 B `));
  });

  test('a mistyped name does not pass for deleted, and the other names are', async () => {
    const key = await output(['put', '-'], { input: 'a piece to delete' });
    expect(await run(['rm', 'typo', key])).toMatchObject({
      code: 1,
      stdout: `Deleted ${key}\n`,
      stderr: expect.stringMatching(/^piecestore: typo: no such object/),
    });
    await output(['undelete', key]);
    expect(await output(['get', key])).toBe('a piece to delete');
  });
});

describe('the past', () => {
  test('a folder is listed and fetched as it was, and what was deleted is listed and comes back', async () => {
    writeTree(cluster.folder, { 'past/one': 'one', 'past/sub/two': 'two' });
    await output(['put', '-r', 'past', 'past']);
    const asOf = ['--as-of', new Date().toISOString()];
    await put('past/one', 'changed');
    await output(['rm', '-r', 'past']);

    expect(await output(['ls', 'past', ...asOf])).toMatch(/3 B +past\/one\n +past\/sub\/$/);
    expect(await output(['get', 'past/one', ...asOf])).toBe('one');
    await output(['get', '-r', 'past', 'then', ...asOf]);
    const fetched = ['one', 'sub/two'].map((path) =>
      readFileSync(join(cluster.folder, 'then', path), 'utf8'),
    );
    expect(fetched).toEqual(['one', 'two']);
    expect(await output(['ls', 'past', '--deleted'])).toMatch(
      /^DELETED +KEPT AT LEAST UNTIL +SIZE +NAME\n([\d-]+ [\d:]+ +){2}7 B +past\/one\n +past\/sub\/$/,
    );
    expect(await output(['undelete', '-r', 'past'])).toBe('Undeleted 2 objects under past/');
    expect(await run(['undelete', '-r', 'past'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('no deleted objects'),
    });
    expect(await run(['ls', '--as-of', '2999-01-01T00:00:00Z'])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('in the future'),
    });
  });
});

describe('share', () => {
  test('a paste is served as text without a token, until it is revoked', async () => {
    const link = await output(['share', '--ttl', '1h'], { input: 'meet at noon' });
    expect(link).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/l\/\w{16}$/);
    const response = await fetch(link);
    expect(response.headers.get('content-type')).toMatch(/^text\/plain/);
    expect(await response.text()).toBe('meet at noon');
    await output(['share', '--revoke', link]);
    expect((await fetch(link)).status).toBe(410);
  });

  test('a link to a file expires', async () => {
    writeTree(cluster.folder, { 'brief.txt': 'soon gone' });
    const { url } = await json(['share', 'brief.txt', '--ttl', '3s']);
    await eventually(async () => expect((await fetch(url)).status).toBe(410));
  });

  test('a piece that was shared briefly can be shared for longer', async () => {
    const input = 'shared twice';
    await output(['share', '--ttl', '1h'], { input });
    await output(['share'], { input });
    expect((await json(['ls', '--pieces', sha256(input)])).items[0]).not.toHaveProperty('expires');
  });

  test('a link leads to a piece, to one version of an object, or to a URL', async () => {
    const key = await output(['put', '-'], { input: 'piece' });
    expect(await (await fetch(await output(['share', key]))).text()).toBe('piece');

    await put('shared/object', 'one');
    const link = await output(['share', 'shared/object', '--length', '6']);
    await put('shared/object', 'two');
    expect(link).toMatch(/\/l\/\w{6}$/);
    expect(await (await fetch(link)).text()).toBe('one');

    const redirect = await fetch(await output(['share', link]), { redirect: 'manual' });
    expect([redirect.status, redirect.headers.get('location')]).toEqual([302, link]);
  });
});

describe('tokens', () => {
  test('a token may end in a newline', async () => {
    expect((await run(['ls'], { env: { PIECESTORE_TOKEN: `${TOKENS.read}\r\n` } })).code).toBe(0);
  });

  test.each([
    [['ls'], 'wrong', '--token or PIECESTORE_TOKEN'],
    [['share', 'name'], '', '--token or PIECESTORE_TOKEN'],
    [['put', '-', 'name'], TOKENS.read, 'write token'],
  ])('%j with the token %j fails in one helpful line', async (words, token, advice) => {
    const { code, stderr } = await run(words, { env: { PIECESTORE_TOKEN: token } });
    expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringMatching(/^piecestore: .*\n$/) });
    expect(stderr).toContain(advice);
  });
});
