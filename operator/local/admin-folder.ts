// The admin token and the key that encrypts S3 secrets. They lie beside the volumes and in none of them, so a copy of a
// volume gives away no S3 secret.

import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { ADMIN_KEYS } from '../platform.js';
import { type DataFolder, replaceFile } from './data-folder.js';

/** Makes the files that are missing. The caller holds the folder's `up` lock. */
export async function ensureAdminFolder({ adminFolder }: DataFolder): Promise<void> {
  await mkdir(adminFolder, { recursive: true, mode: 0o700 });
  for (const path of ADMIN_KEYS.map((key) => join(adminFolder, key))) {
    if (!existsSync(path)) await replaceFile(path, `${randomBytes(32).toString('hex')}\n`, 0o600);
  }
}
