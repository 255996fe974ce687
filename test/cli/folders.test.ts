// The built command's work on whole folders, and its copies and moves, against a real node.

import { chmodSync, existsSync, mkdirSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { request as forward } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { sharedCluster } from '../support/local-cluster.js';
import { faultyNode } from './faulty-node.js';
import { startOnTerminal } from './run-command.js';
import { userOf, writeTree } from './user.js';

const cluster = sharedCluster();
const { shell, run, output, json } = userOf(cluster);
const at = (path: string) => join(cluster.folder, path);
const urlOf = (name: string) => `${cluster.urls(1)[0]}/v1/objects/${name}`;
const store = (name: string, body: string | Buffer, headers = {}) =>
  fetch(urlOf(name), { method: 'PUT', body, headers });
const namesUnder = async (prefix: string) =>
  (await (await fetch(`${cluster.urls(1)[0]}/v1/objects?prefix=${prefix}`)).json()).items.map(({ name }) =>
    name.slice(prefix.length),
  );
const modeAndTime = (path: string) => [
  statSync(at(path)).mode & 0o7777,
  Math.round(statSync(at(path)).mtimeMs),
];

/** Serves the node under /store, and lets a test act before a request or change a listing. */
function proxy({ before = async (_method?: string) => {}, edit = (listing: string) => listing } = {}) {
  return faultyNode(async (request, response) => {
    await before(request.method);
    const { expect: waits, ...headers } = request.headers;
    if (waits) response.writeContinue();
    const path = request.url!.replace(/^\/store/, '');
    const onward = forward(cluster.urls(1)[0] + path, { method: request.method, headers }, async (answer) => {
      const body = await buffer(answer);
      if (path.startsWith('/v1/objects?')) response.end(edit(body.toString()));
      else response.writeHead(answer.statusCode!, answer.headers).end(body);
    });
    request.pipe(onward);
  });
}

describe('modes and times', () => {
  test('they come back without setuid, and a change to them alone sends no bytes', async () => {
    writeTree(at('modes'), { run: 'script' });
    chmodSync(at('modes/run'), 0o4750);
    utimesSync(at('modes/run'), 1_000_000_000.25, 1_000_000_000.25);
    await output(['put', '-r', 'modes', 'modes']);
    expect((await json(['stat', 'modes/run'])).metadata).toEqual({ mode: '104750', mtime: '1000000000.25' });
    await output(['get', '-r', 'modes', 'modes-copy']);
    expect(modeAndTime('modes-copy/run')).toEqual([0o750, 1_000_000_000_250]);

    chmodSync(at('modes/run'), 0o600);
    const touched = { transferred: 0, updated: 1, unchanged: 1 };
    expect(await json(['put', '-r', 'modes', 'modes'])).toMatchObject(touched);
    expect(await json(['get', '-r', 'modes', 'modes-copy'])).toMatchObject(touched);
    expect(modeAndTime('modes-copy/run')).toEqual([0o600, 1_000_000_000_250]);
    expect(await json(['put', '-r', 'modes-copy', 'modes'])).toMatchObject({ updated: 0, unchanged: 1 });
  });

  test("other tools' metadata is read, nonsense is passed over, and a folder's marker is a folder", async () => {
    await store('tools/s3fs', 'x', { 'Piecestore-Metadata': 'mode=33261&mtime=-5' });
    await store('tools/nonsense', 'x', { 'Piecestore-Metadata': 'mode=rwx&mtime=1e99' });
    await store('tools/empty/', '');
    await output(['get', '-r', 'tools', 'tools']);
    expect(modeAndTime('tools/s3fs')).toEqual([0o755, -5000]);
    expect(modeAndTime('tools/nonsense')[0]! & 0o700).toBe(0o600);
    expect(statSync(at('tools/empty')).isDirectory()).toBe(true);
    expect(await json(['put', '-r', 'tools', 'tools', '--delete'])).toMatchObject({
      deleted: 0,
      unchanged: 2,
    });
  });
});

describe('--exclude, --delete and --dry-run', () => {
  test('only what is gone from the folder is deleted: not what is excluded or behind a link', async () => {
    for (const name of ['gone', 'a.log', 'cache/x', 'link/x']) await store(`sync/${name}`, 'x');
    writeTree(at('sync'), { kept: 'new', 'deep/b.log': 'x' });
    symlinkSync('deep', at('sync/link'));
    const words = ['put', '-r', 'sync', 'sync', '--delete', '--exclude', '*.log', '--exclude', 'cache/'];
    expect((await output([...words, '--dry-run'])).split('\n')).toEqual([
      'upload sync/kept',
      'delete sync/gone',
      'Would upload 1 file (3 B), 0 unchanged, 1 to delete. Nothing was changed.',
    ]);
    expect(await namesUnder('sync/')).toEqual(['a.log', 'cache/x', 'gone', 'link/x']);
    await output(words);
    expect(await namesUnder('sync/')).toEqual(['a.log', 'cache/x', 'kept', 'link/x']);

    const fetching = ['get', '-r', 'sync', 'part', '--exclude', '/link', '--exclude', '*.log'];
    expect(await json([...fetching, '--dry-run'])).toMatchObject({ transferred: 2 });
    expect(existsSync(at('part'))).toBe(false);
  });

  test.runIf(process.platform === 'linux')(
    'a name that is not UTF-8 is called so, and stops --delete',
    async () => {
      await store('latin/old', 'x');
      writeTree(at('latin'), { fine: 'x' });
      writeFileSync(Buffer.concat([Buffer.from(at('latin/caf')), Buffer.of(0xe9)]), 'x');
      const { code, stderr } = await run(['put', '-r', 'latin', 'latin', '--delete']);
      expect({ code, stderr }).toEqual({
        code: 1,
        stderr: expect.stringMatching(/caf\\xe9.*not UTF-8[^]*Nothing was deleted/),
      });
      expect(await namesUnder('latin/')).toEqual(['fine', 'old']);
    },
  );

  test('an empty folder, such as a disk that is not mounted, deletes nothing', async () => {
    await store('mount/file', 'x');
    mkdirSync(at('mount'));
    expect(await run(['put', '-r', 'mount', 'mount', '--delete'])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('rm -r mount/'),
    });
  });

  test('a file that became a folder is warned of, and so is the reverse', async () => {
    for (const name of ['a', 'b/x']) await store(`turned/${name}`, 'x');
    writeTree(at('turned'), { 'a/x': 'x', b: 'x' });
    const { stderr } = await run(['put', '-r', 'turned', 'turned']);
    expect(stderr).toMatch(/^Warning: turned\/a .*--delete.*\nWarning: turned\/b .*\n$/);
  });

  test('an object whose SHA-256 is not listed is still seen to be unchanged', async () => {
    writeTree(at('parts'), { same: 'one', other: 'two' });
    await store('parts/same', 'one');
    await store('parts/other', 'owt');
    const { url } = await proxy({ edit: (listing) => listing.replace(/"sha256":"\w+"/g, '"sha256":""') });
    for (const verb of ['put', 'get']) {
      const summary = await json([verb, '-r', 'parts', 'parts', '--dry-run', '--url', url]);
      expect(summary).toMatchObject({ transferred: 1, unchanged: 1 });
    }
  });
});

describe('cp, mv, stat and du', () => {
  test('a copy keeps the headers, the metadata and the expiry, and du counts it', async () => {
    const headers = {
      'Content-Language': 'fr',
      'Content-Type': 'text/x-a',
      'Piecestore-Metadata': 'owner=me',
    };
    await store('cp/from/a?ttl=1h', 'three', headers);
    await output(['cp', 'cp/from/a', 'cp/to/']);
    const [source, copy] = [await fetch(urlOf('cp/from/a')), await fetch(urlOf('cp/to/a'))];
    for (const name of [...Object.keys(headers), 'etag', 'piecestore-expires']) {
      expect(copy.headers.get(name), name).toBe(source.headers.get(name) ?? 'missing');
    }
    await output(['mv', '-r', 'cp/from', 'cp/moved']);
    expect(await namesUnder('cp/')).toEqual(['moved/a', 'to/a']);
    expect(await output(['du', 'cp'])).toMatch(
      /5 B +1 +cp\/moved\/\n +5 B +1 +cp\/to\/\n +10 B +2 +cp\/ in all$/,
    );
  });

  test('mv leaves a source that was written after it was copied', async () => {
    await store('race/a', 'old');
    const { url } = await proxy({
      before: async (method) => void (method === 'DELETE' && (await store('race/a', 'new'))),
    });
    expect(await run(['mv', 'race/a', 'race/b', '--url', url])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('changed meanwhile'),
    });
    expect(await (await fetch(urlOf('race/a'))).text()).toBe('new');
  });

  test('a move that would overwrite its own source, or take the name of a folder, is refused', async () => {
    for (const name of ['b/x', 'b/b/x']) await store(`own/${name}`, name);
    for (const words of [
      ['own/b/x', 'own/b/'],
      ['own/b/b/x', 'own/b'],
      ['-r', 'own/b', 'own/b/c'],
      ['-r', 'own/b', 'own'],
    ]) {
      expect(await run(['mv', ...words])).toMatchObject({
        code: 2,
        stderr: expect.stringContaining('own/b/'),
      });
    }
    expect(await namesUnder('own/')).toEqual(['b/b/x', 'b/x']);
  });
});

test('a file shared through a proxy has its path, name and type, and is listed', async () => {
  writeTree(cluster.folder, { 'report.xlsx': 'cells' });
  const url = `${(await proxy()).url}/store`;
  const link = await output(['share', 'report.xlsx', '--url', url]);
  expect(link).toContain(`${url}/l/`);
  const { headers } = await fetch(link);
  expect(headers.get('content-disposition')).toContain('report.xlsx');
  expect(headers.get('content-type')).toContain('spreadsheetml');
  expect(await output(['share', '--list', '--url', url])).toMatch(new RegExp(`${link} .*report.xlsx`));
});

test('a time that is pasted from ls finds what was listed, and the zone is echoed', async () => {
  await store('pasted', 'x');
  const env = { TZ: 'Asia/Kolkata' };
  const [time] = /\d{4}-\S+ \S+/.exec(await output(['ls', 'pasted'], { env }))!;
  expect(await run(['get', 'pasted', '--as-of', time], { env })).toMatchObject({
    stdout: 'x',
    stderr: expect.stringContaining('+05:30'),
  });
});

test('on a terminal, binary content is refused and a change names its cluster', async () => {
  await store('binary', Buffer.of(0x1b, 0x5b, 0x32, 0x4a, 0xff, 0));
  const getting = startOnTerminal(['get', 'binary'], shell());
  expect([await getting.exit, getting.screen]).toEqual([2, expect.stringMatching(/^piecestore: .*not text/)]);
  const removing = startOnTerminal(['rm', 'binary'], shell());
  expect([await removing.exit, removing.screen]).toEqual([0, expect.stringContaining(cluster.urls(1)[0]!)]);
});

describe('which cluster', () => {
  test('a change is refused if PIECESTORE_URL is of another cluster than the folder, unless --data chooses', async () => {
    symlinkSync(cluster.data, at('.piecestore'));
    const other = (await proxy()).url;
    const env = { PIECESTORE_URL: other };
    for (const words of [['restore'], ['compact'], ['cancel', 'a'], ['apply', '-f', cluster.manifest({})]]) {
      const { code, stderr } = await run(words, { env });
      expect({ code, stderr }).toEqual({
        code: 2,
        stderr: expect.stringMatching(new RegExp(`${other}.* demo `)),
      });
    }
    const named = { code: 0, stderr: expect.stringMatching(/^Using the cluster demo in \//) };
    expect(await run(['restore', '--data', '.piecestore'], { env })).toMatchObject(named);
    const alias = { PIECESTORE_URL: `localhost:${cluster.port}` };
    expect(await run(['restore'], { env: alias })).toMatchObject(named);
    await output(['status', '--check']);
  });
});
