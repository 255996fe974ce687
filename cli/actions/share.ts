// `share`: makes, lists and revokes links.

import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { InputError } from '../../common/input-error.js';
import type { Client, Link, LinkEntry, LinkTarget, PiecestoreError } from '../client/client.js';
import type { OutputFlags } from '../commands/shared-options.js';
import { localTime } from '../terminal/format.js';
import { jsonLines, note, print } from '../terminal/output.js';
import { uploadByContent } from '../transfer/upload.js';
import { connect, type ConnectionFlags, connectToChange, pieceKeyOf } from './connect.js';
import { printJson, printTable } from './listing.js';

export interface ShareFlags extends ConnectionFlags, OutputFlags {
  ttl?: string;
  length?: number;
  version?: string;
  object?: boolean;
  revoke?: boolean;
  list?: boolean;
}

export async function share(target: string | undefined, flags: ShareFlags): Promise<void> {
  if (flags.list) {
    if (target !== undefined) throw new InputError('--list shows every link, and takes no name');
    return listLinks(connect(flags), flags);
  }
  const client = connectToChange(flags);
  if (flags.revoke) {
    if (!target) throw new InputError('--revoke needs a link or its id');
    const id = target.replace(/^.*\/l\/|[/?#].*$/g, '');
    await client.revokeLink(id);
    return print(`Revoked ${id}.`);
  }
  const link = await createLink(client, target ?? '-', flags);
  if (flags.output) return print(...jsonLines(link));
  await print(link.url);
  if (process.stderr.isTTY) {
    note(link.expires ? `Expires ${localTime(link.expires)}.` : 'It lasts until revoked.');
  }
}

async function createLink(client: Client, what: string, flags: ShareFlags): Promise<Link> {
  const { ttl, length } = flags;
  const target = await linkTarget(client, what, flags);
  // A piece has no name, so the link carries that of the file.
  if (!('piece' in target) || what === '-' || !existsSync(what)) {
    return client.createLink(target, { ttl, length });
  }
  return client
    .createLink(target, { ttl, length, filename: basename(what) })
    .catch((error: PiecestoreError) => {
      // A node of release 0.1.0 refuses a file name. Any other mistake is refused again.
      if (error.status === 400) return client.createLink(target, { ttl, length });
      throw error;
    });
}

async function listLinks(client: Client, { output }: OutputFlags): Promise<void> {
  if (output) return printJson(client.listLinks());
  const line = (created: string, expires: string, rest: string): string =>
    `${created.padEnd(19)}   ${expires.padEnd(19)}   ${rest}`;
  const lineOf = ({ created, expires, url, filename, target }: LinkEntry): string => {
    const name = 'object' in target ? target.object : 'piece' in target ? target.piece : target.url;
    return line(localTime(created), expires ? localTime(expires) : 'never', `${url} -> ${filename ?? name}`);
  };
  if (!(await printTable(line('CREATED', 'EXPIRES', 'LINK'), client.listLinks(), lineOf))) {
    note('There are no links.');
  }
}

async function linkTarget(client: Client, target: string, flags: ShareFlags): Promise<LinkTarget> {
  const { version, ttl } = flags;
  if (flags.object || version !== undefined) return { object: target, version };
  if (/^[a-z][a-z0-9+.-]*:\/\//i.test(target)) return { url: target };
  if (target === '-' || existsSync(target)) return { piece: await uploadByContent(client, target, { ttl }) };
  const piece = pieceKeyOf(target, flags);
  if (piece) return { piece };
  await client.describeObject(target).catch((error: PiecestoreError) => {
    if (error.status === 404) throw new Error(`${target} is neither a file here nor a stored object`);
  });
  return { object: target };
}
