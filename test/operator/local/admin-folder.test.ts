import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ensureAdminFolder } from '../../../operator/local/admin-folder.js';
import { DataFolder } from '../../../operator/local/data-folder.js';
import { temporaryDirectory } from '../../support/temporary-directory.js';

it('the admin folder is made once, for its user alone, and is no volume', async () => {
  const folder = new DataFolder(temporaryDirectory());
  const paths = () => readdirSync(folder.adminFolder).map((name) => join(folder.adminFolder, name));
  const texts = () => paths().map((path) => readFileSync(path, 'utf8'));
  await ensureAdminFolder(folder);
  const first = texts();
  await ensureAdminFolder(folder);
  expect(texts()).toEqual(first);
  expect(paths().map((path) => statSync(path).mode & 0o777)).toEqual([0o600, 0o600]);
  expect(await folder.volumes()).toEqual([]);
});
