// What `up` tells a new user once the cluster serves: how to get an S3 key, and a first command to try with it.

import { join } from 'node:path';
import type { Status } from '../../common/resource/status.js';
import type { DataFolder } from './data-folder.js';
import type { LocalSettings } from './local-platform.js';

const DEFAULT_URL = 'http://127.0.0.1:7070';

/** Empty if the cluster does not serve S3. */
export function firstSteps({ nodes }: Status, { authDir }: LocalSettings, folder: DataFolder): string {
  const { url, s3Url } = nodes[0] ?? {};
  if (!url || !s3Url) return '';
  const create = [
    'piecestore key create me --create-buckets -o env',
    url === DEFAULT_URL ? [] : `--url ${quoted(url)}`,
    authDir ? `--token "$(head -n 1 ${quoted(join(folder.adminFolder, 'admin-token'))})"` : [],
  ].flat();
  return [
    '',
    `S3 is at ${s3Url}. Make a key, then a bucket:`,
    '',
    `  eval "$(${create.join(' ')})"`,
    `  aws --endpoint-url ${quoted(s3Url)} s3 mb s3://photos`,
    '',
    '',
  ].join('\n');
}

function quoted(word: string): string {
  return /^[\w./:-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
