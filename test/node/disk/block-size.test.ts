import { statfsSync } from 'node:fs';
import { expect, it } from 'vitest';
import { blockBytesOf } from '../../../node/disk/block-size.js';
import { temporaryDirectory } from '../../support/temporary-directory.js';

it('blocks are not counted in the transfer size that virtiofs gives', async () => {
  const directory = temporaryDirectory();
  const virtiofs = { type: 0x65735546, bsize: 2 ** 20 };
  expect(await blockBytesOf(virtiofs, directory)).toBe(statfsSync(directory).bsize);
  expect(await blockBytesOf(virtiofs, `${directory}/missing`)).toBe(4096);
});

it('the large blocks of other file systems, such as ZFS, are taken as they are', async () => {
  expect(await blockBytesOf({ type: 0x2fc12fc1, bsize: 2 ** 17 }, temporaryDirectory())).toBe(2 ** 17);
});
