// Sources that change or fail while the command or the client reads them.

import * as fs from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { Client } from '../../../cli/client/client.js';
import { temporaryDirectory } from '../../support/temporary-directory.js';
import { faultyNode, type Handler, refuse, sha256, store } from '../faulty-node.js';
import { MAIN, piecestore, run } from '../run-command.js';

/** More than the buffers of a loopback connection hold. */
const SIZE = 24 << 20;

const CHANGES: Record<string, (path: string) => void> = {
  rewritten(path) {
    fs.writeFileSync(path, Buffer.alloc(SIZE, 'b'), { flag: 'r+' });
    fs.utimesSync(path, 1, 1);
  },
  truncated: (path) => fs.truncateSync(path, SIZE - 1),
  extended: (path) => fs.appendFileSync(path, 'more'),
  replaced(path) {
    fs.writeFileSync(`${path}.new`, 'new');
    fs.renameSync(`${path}.new`, path);
  },
};

/** A node that changes the large file when its first bytes arrive. `stored` has the size of each whole upload. */
async function changingFile(change: (path: string) => void) {
  const directory = temporaryDirectory();
  const path = join(directory, 'large');
  fs.writeFileSync(path, Buffer.alloc(SIZE, 'a'));
  fs.utimesSync(path, 1, 1);
  const stored: number[] = [];
  const { url } = await faultyNode(async (request, response) => {
    if (request.method === 'GET') return response.end('{"items":[]}');
    response.writeContinue();
    const chunks: Buffer[] = [];
    for await (const chunk of request)
      if (chunks.push(chunk) === 1 && request.url!.endsWith('large')) change(path);
    const content = Buffer.concat(chunks);
    stored.push(content.length);
    response.writeHead(201, { etag: `"${sha256(content)}"` }).end('{"version":"v1"}');
  });
  return { directory, path, url, stored };
}

describe('the command', () => {
  const failure = { code: 1, stderr: expect.stringContaining('changed while it was read') };

  test.each(Object.keys(CHANGES))('stores nothing of a file that is %s while it is read', async (how) => {
    const { path, url, stored } = await changingFile(CHANGES[how]!);
    expect(await piecestore(['put', path, 'large', '--url', url])).toMatchObject(failure);
    expect(stored).toEqual([]);
  });

  test('checks a file that is its standard input too', async () => {
    const { path, url, stored } = await changingFile(CHANGES.rewritten!);
    const words = ['-c', '"$@" < "$0"', path, process.execPath, MAIN, 'put', '-', 'large', '--url', url];
    expect(await run('sh', words)).toMatchObject(failure);
    expect(stored).toEqual([]);
  });

  test('goes on with the other files of a tree', async () => {
    const { directory, url, stored } = await changingFile(CHANGES.rewritten!);
    for (const name of ['a', 'z']) fs.writeFileSync(join(directory, name), name);
    const result = await piecestore(['put', '-r', directory, 'tree', '--parallel', '1', '--url', url]);
    expect(result).toMatchObject({ ...failure, stdout: expect.stringContaining('Uploaded 2 files') });
    expect(stored).toEqual([1, 1]);
  });
});

describe('the client', () => {
  test.each(['rewritten', 'truncated'])('stores nothing of a file stream that is %s', async (how) => {
    const { path, url, stored } = await changingFile(CHANGES[how]!);
    const put = new Client({ url }).putObject('large', () => fs.createReadStream(path));
    await expect(put).rejects.toThrow('changed while it was read');
    expect(stored).toEqual([]);
  });

  test('stores a range of a file that is only appended to', async () => {
    const { path, url, stored } = await changingFile(CHANGES.extended!);
    await new Client({ url }).putObject('large', fs.createReadStream(path, { end: SIZE - 1 }));
    expect(stored).toEqual([SIZE]);
  });

  test('does not retry with other bytes, or with what is left of a stream', async () => {
    const readAndRefuse: Handler = async (request, response) => {
      response.writeContinue();
      await buffer(request);
      refuse(503)(request, response);
    };
    const used = (async function* () {
      yield Buffer.from('once');
    })();
    const contents = ['first', 'other'];
    for (const body of [() => used, () => Readable.from([Buffer.from(contents.shift()!)])]) {
      const stored: string[] = [];
      const { url } = await faultyNode(readAndRefuse, store(stored));
      await expect(new Client({ url }).putObject('name', body)).rejects.toThrow('other bytes');
      expect(stored).toEqual([]);
    }
  });

  test('stores nothing for a stream that is used up, or that fails before it is read', async () => {
    const stored: string[] = [];
    const client = new Client({ url: (await faultyNode(store(stored))).url });
    const used = Readable.from([Buffer.from('once')]);
    await buffer(used);
    await expect(client.putObject('name', used)).rejects.toThrow('already been read');
    const missing = fs.createReadStream(join(temporaryDirectory(), 'missing'));
    await expect(client.putObject('name', missing)).rejects.toMatchObject({ code: 'ENOENT' });
    expect(stored).toEqual([]);
  });
});
