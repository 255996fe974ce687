// What any release stored opens whole. scripts/fixture.ts says what each folder holds.

import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { MAIN, piecestore, ROOT, startUp } from '../cli/run-command.js';
import { reservePorts } from '../support/ports.js';
import { temporaryDirectory } from '../support/temporary-directory.js';

const FOLDER = `${ROOT}test/fixtures/volumes`;

test.each(readdirSync(FOLDER))(
  '%s is sound, serves what it held, restores its trash and compacts',
  async (name) => {
    const cwd = temporaryDirectory();
    execFileSync('tar', ['-xzf', join(FOLDER, name), '--no-same-owner'], { cwd });
    const { keys, link } = JSON.parse(readFileSync(join(cwd, 'contents.json'), 'utf8'));
    const succeed = async (...words: string[]) =>
      expect(await piecestore(words, { cwd })).toMatchObject({ code: 0 });
    await succeed('fsck', '.piecestore/demo-0');

    const { first, release } = await reservePorts();
    const up = await startUp(process.execPath, [MAIN, 'up', '--port', String(first)], { cwd });
    onTestFinished(async () => void (await up.stop(), await release()));
    const get = async (path: string) => {
      const response = await fetch(up.urls[0] + path);
      return response.ok ? response.text() : response.status;
    };
    const versions = async () => {
      const { items } = JSON.parse(String(await get('/v1/objects/history?versions')));
      return Promise.all(items.map(({ version }) => get(`/v1/objects/history?version=${version}`)));
    };
    const expectContents = async () => {
      expect(await get('/v1/objects/large')).toBe('a block and more '.repeat(20_000));
      const paths = ['/v1/objects/lasting', '/v1/objects/unflushed', `/v1/pieces/${keys.kept}`, link];
      expect(await Promise.all(paths.map(get))).toEqual(['lasting', 'unflushed', 'a piece', 'third']);
      expect([404, 410]).toContain(await get('/v1/objects/expired'));
    };
    await expectContents();
    expect([await versions(), await get(`/v1/pieces/${keys.deleted}`)]).toEqual([['third', 'second'], 410]);

    await succeed('restore', '--wait');
    expect([await versions(), await get(`/v1/pieces/${keys.deleted}`)]).toEqual([
      ['third', 'second', 'first'],
      'a deleted piece',
    ]);
    await succeed('compact', '--wait');
    await expectContents();
  },
);
