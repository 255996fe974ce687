// `stat` and `du`.

import { InputError } from '../../common/input-error.js';
import { type Client, PiecestoreError } from '../client/client.js';
import type { OutputFlags } from '../commands/shared-options.js';
import { commandLine, counted, humanSize, localTime, table } from '../terminal/format.js';
import { jsonLines, print } from '../terminal/output.js';
import { asFolder } from '../transfer/directory-tree.js';
import { attributesOf } from '../transfer/file-attributes.js';
import { connect, type ConnectionFlags, pieceKeyOf } from './connect.js';

interface Usage {
  prefix: string;
  objects: number;
  bytes: number;
}

export async function stat(
  target: string,
  flags: ConnectionFlags & OutputFlags & { version?: string; object?: boolean },
): Promise<void> {
  const client = connect(flags);
  const key = pieceKeyOf(target, flags);
  const found = await (
    key ? client.describePiece(key) : client.describeObject(target, { version: flags.version })
  ).catch((error) => explainMissing(client, target, error, 'du', flags.version));
  if (flags.output) return print(...jsonLines({ ...(key ? { key } : { name: target }), ...found }));
  const { mode, modifiedMs } = attributesOf(found.metadata);
  const facts: [string, string | undefined][] = [
    [key ? 'Key' : 'Name', key ?? target],
    ['Size', `${humanSize(found.size)} (${counted(found.size, 'byte')})`],
    ['SHA-256', found.sha256],
    ['Type', found.contentType],
    ['Encoding', found.contentEncoding],
    ['Version', found.version],
    ['Stored', found.modified && localTime(found.modified)],
    ['Expires', found.expires && localTime(found.expires)],
    ['File mode', mode?.toString(8).padStart(3, '0')],
    ['File time', modifiedMs === undefined ? undefined : localTime(new Date(modifiedMs).toISOString())],
    ...Object.entries(found.metadata ?? {}).map(([name, value]): [string, string] => [
      'Metadata',
      `${name}=${value}`,
    ]),
  ];
  await print(
    ...table(facts.flatMap(([label, value]) => (value === undefined ? [] : [[`${label}:`, value]]))),
  );
}

/** The answer to a HEAD has no words, so this finds them. `forFolder` is the command that takes a folder. */
export async function explainMissing(
  client: Client,
  name: string,
  error: unknown,
  forFolder: string,
  version?: string,
): Promise<never> {
  if (!(error instanceof PiecestoreError) || (error.status !== 404 && error.status !== 410)) throw error;
  if (version !== undefined) {
    throw new Error(
      `${name} has no such version with content: see ${commandLine('versions', name, '--trash')}`,
    );
  }
  for await (const entry of client.listObjects({ prefix: asFolder(name), pageSize: 1 })) {
    throw new InputError(`${name} is a folder, with ${entry.name} in it: use \`${forFolder}\``);
  }
  if (error.status === 404) throw new Error(`nothing is stored as ${name}`);
  throw new Error(
    `${name} was deleted or has expired. To bring back what was deleted: ${commandLine('undelete', name)}`,
  );
}

/** Adds up the current versions, for each folder right under the prefix and in all. */
export async function diskUsage(text: string, flags: ConnectionFlags & OutputFlags): Promise<void> {
  const total: Usage = { prefix: asFolder(text), objects: 0, bytes: 0 };
  const folders: Usage[] = [];
  for await (const { name, size } of connect(flags).listObjects({ prefix: total.prefix })) {
    const prefix = name.slice(0, name.indexOf('/', total.prefix.length) + 1);
    // A listing is sorted, so a folder's objects come together.
    if (prefix && folders.at(-1)?.prefix !== prefix) folders.push({ prefix, objects: 0, bytes: 0 });
    for (const usage of [total, ...(prefix ? folders.slice(-1) : [])]) {
      usage.objects++;
      usage.bytes += size;
    }
  }
  if (flags.output) {
    for (const line of jsonLines({ ...total, folders })) await print(line);
    return;
  }
  const line = (size: string, objects: string | number, name: string): Promise<void> =>
    print(`${size.padStart(8)}   ${String(objects).padStart(9)}   ${name}`);
  await line('SIZE', 'OBJECTS', 'FOLDER');
  for (const { prefix, objects, bytes } of folders) await line(humanSize(bytes), objects, prefix);
  await line(humanSize(total.bytes), total.objects, `${total.prefix} in all`.trimStart());
}
