// `cp` and `mv`. The bytes pass through this machine. A move is a copy, and then a delete of the source on condition
// that it still has the content that was copied, so a move that is interrupted or raced loses nothing.

import { InputError } from '../../common/input-error.js';
import { type Client, PiecestoreError } from '../client/client.js';
import { counted, humanSize } from '../terminal/format.js';
import { print } from '../terminal/output.js';
import { TransferProgress } from '../terminal/progress.js';
import { asFolder } from '../transfer/directory-tree.js';
import { forEachInParallel } from '../transfer/parallel.js';
import { type ConnectionFlags, connectToChange } from './connect.js';
import { explainMissing } from './inspect.js';

interface CopyFlags extends ConnectionFlags {
  recursive?: boolean;
  parallel: number;
}

type Verb = 'cp' | 'mv';

const DONE = { cp: 'Copied', mv: 'Moved' };

export async function copy(verb: Verb, from: string, to: string, flags: CopyFlags): Promise<void> {
  // An unset shell variable must not mean everything.
  if (from === '' || to === '') throw new InputError('a name or prefix may not be empty');
  if (flags.recursive) return copyFolder(verb, asFolder(from), asFolder(to), flags);
  const name = to.endsWith('/') ? to + from.slice(from.lastIndexOf('/') + 1) : to;
  if (name === from) throw new InputError(`${from} is both the source and the destination`);
  const client = connectToChange(flags);
  await client.describeObject(from).catch((error) => explainMissing(client, from, error, `${verb} -r`));
  for await (const entry of client.listObjects({ prefix: `${name}/`, pageSize: 1 })) {
    throw new InputError(
      `${name} is a folder, with ${entry.name} in it: to put ${from} there, write ${name}/`,
    );
  }
  await copyOne(client, verb, from, name);
  await print(`${DONE[verb]} ${from} to ${name}`);
}

async function copyFolder(verb: Verb, from: string, to: string, flags: CopyFlags): Promise<void> {
  if (to.startsWith(from)) throw new InputError(`${to} lies in ${from}: give a folder outside it`);
  const client = connectToChange(flags);
  const objects: { name: string; copyName: string }[] = [];
  for await (const { name } of client.listObjects({ prefix: from })) {
    const copyName = to + name.slice(from.length);
    if (copyName.startsWith(from)) {
      throw new InputError(
        `${name} would become ${copyName}, which lies in ${from} too: go by way of another folder`,
      );
    }
    objects.push({ name, copyName });
  }
  if (objects.length === 0) throw new Error(`there are no objects under "${from}"`);

  const progress = new TransferProgress();
  const files = (progress.files = { done: 0, total: objects.length });
  const failed = await progress.during(() =>
    forEachInParallel(objects, flags.parallel, async ({ name, copyName }) => {
      progress.add(await copyOne(client, verb, name, copyName));
      files.done++;
    }),
  );
  await print(
    `${DONE[verb]} ${counted(files.done, 'object')} (${humanSize(progress.doneBytes)}) from ${from} to ${to}`,
  );
  if (failed > 0) throw new Error(`${counted(failed, 'object')} failed`);
}

/** Returns the size. */
async function copyOne(client: Client, verb: Verb, from: string, to: string): Promise<number> {
  const { size, sha256 } = await client.copyObject(from, to);
  if (verb === 'cp') return size;
  await client.deleteObject(from, { ifMatch: sha256 }).catch((cause: unknown) => {
    if (!(cause instanceof PiecestoreError)) throw cause;
    const copied = `${from} was copied to ${to}`;
    if (cause.status === 412) throw new Error(`${copied}, but it changed meanwhile and so was not deleted`);
    throw new PiecestoreError(`${copied}, but deleting it failed: ${cause.message}`, {
      status: cause.status,
      cause,
    });
  });
  return size;
}
