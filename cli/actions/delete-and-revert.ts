// `rm`, `undelete` and `revert`: each writes a new row, and so none destroys anything.

import { InputError } from '../../common/input-error.js';
import type { PiecestoreError } from '../client/client.js';
import type { OutputFlags } from '../commands/shared-options.js';
import { counted } from '../terminal/format.js';
import { jsonLines, print } from '../terminal/output.js';
import { asFolder } from '../transfer/directory-tree.js';
import { forEachInParallel } from '../transfer/parallel.js';
import type { ConnectionFlags } from './connect.js';
import { connectToChange, pieceKeyOf } from './connect.js';

const PARALLEL_WRITES = 16;

export interface RemoveFlags extends ConnectionFlags {
  object?: boolean;
  recursive?: boolean;
  force?: boolean;
  ifMatch?: string;
}

export async function remove(targets: string[], flags: RemoveFlags): Promise<void> {
  // An unset shell variable must not mean everything.
  if (targets.includes('')) throw new InputError('a name or prefix to delete may not be empty');
  const client = connectToChange(flags);
  if (flags.ifMatch !== undefined) {
    const [name] = targets;
    if (!name || targets.length > 1 || pieceKeyOf(name, flags)) {
      throw new InputError('--if-match is for one object: give its name alone');
    }
    await client.deleteObject(name, { ifMatch: flags.ifMatch });
    return print(`Deleted ${name}`);
  }

  const removeTree = async (target: string): Promise<void> => {
    const prefix = asFolder(target);
    let deleted = 0;
    const failed = await forEachInParallel(
      client.listObjects({ prefix }),
      PARALLEL_WRITES,
      async ({ name }) => {
        await client.deleteObject(name);
        deleted++;
      },
    );
    if (deleted + failed === 0 && !flags.force) throw new Error('there are no objects in such a folder');
    await print(`Deleted ${counted(deleted, 'object')} under ${prefix}`);
    if (failed > 0) throw new Error(`${counted(failed, 'object')} could not be deleted`);
  };

  const removeOne = async (target: string): Promise<void> => {
    const key = pieceKeyOf(target, flags);
    // The API deletes an unknown name without an error, so a typo would look like success.
    if (!flags.force) {
      await (key ? client.describePiece(key) : client.describeObject(target)).catch(
        (error: PiecestoreError) => {
          if (error.status === 404) {
            throw new Error(key ? 'no such piece' : 'no such object; a folder takes -r');
          }
          if (error.status === undefined) throw error;
        },
      );
    }
    await (key ? client.deletePiece(key) : client.deleteObject(target));
    await print(`Deleted ${target}`);
  };

  await forEachTarget(targets, flags.recursive ? removeTree : removeOne);
}

export async function undelete(
  targets: string[],
  flags: ConnectionFlags & { object?: boolean; recursive?: boolean },
): Promise<void> {
  if (targets.includes('')) throw new InputError('a name or prefix to undelete may not be empty');
  const client = connectToChange(flags);

  const undeleteTree = async (target: string): Promise<void> => {
    const prefix = asFolder(target);
    let undeleted = 0;
    const failed = await forEachInParallel(
      client.listDeleted({ prefix }),
      PARALLEL_WRITES,
      async ({ name }) => {
        await client.undeleteObject(name);
        undeleted++;
      },
    );
    if (undeleted + failed === 0) throw new Error('there are no deleted objects in such a folder');
    await print(`Undeleted ${counted(undeleted, 'object')} under ${prefix}`);
    if (failed > 0) throw new Error(`${counted(failed, 'object')} could not be undeleted`);
  };

  const undeleteOne = async (target: string): Promise<void> => {
    const key = pieceKeyOf(target, flags);
    await (key ? client.undeletePiece(key) : client.undeleteObject(target));
    await print(`Undeleted ${target}`);
  };

  await forEachTarget(targets, flags.recursive ? undeleteTree : undeleteOne);
}

export async function revert(
  name: string,
  version: string,
  flags: ConnectionFlags & OutputFlags,
): Promise<void> {
  const written = await connectToChange(flags).revertObject(name, version);
  await print(...(flags.output ? jsonLines(written) : [written.version]));
}

async function forEachTarget(targets: string[], work: (target: string) => Promise<void>): Promise<void> {
  const items = targets.map((name) => ({ name }));
  if ((await forEachInParallel(items, 1, ({ name }) => work(name))) > 0) process.exitCode = 1;
}
