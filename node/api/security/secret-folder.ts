// A folder of secret files that may change under a running process, as a mounted Secret does. It is polled,
// since Kubernetes swaps a symbolic link and a watch on the files would see nothing.

import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { InputError } from '../../../common/input-error.js';
import { type Log, messageOf } from '../../../common/logger.js';

const POLL_MS = 1000;

export interface SecretFolder {
  directory: string;
  names: readonly string[];
  /** Those of `names` that count as empty if they are missing. */
  optional?: readonly string[];
  log: Log;
  /** Takes the files' texts, in the order of `names`. If they are invalid it throws and changes nothing. */
  apply(texts: string[]): void;
}

/** Throws if the files are invalid at the start. Later on, invalid files leave the last good ones in force. */
export async function watchSecrets(folder: SecretFolder, signal: AbortSignal): Promise<void> {
  const { directory, names, optional = [], log } = folder;
  const readOne = (name: string): Promise<string> =>
    readFile(join(directory, name), 'utf8').catch((error: NodeJS.ErrnoException) => {
      if (error.code === 'ENOENT' && optional.includes(name)) return '';
      throw error;
    });
  const read = (): Promise<string[]> => Promise.all(names.map(readOne));
  const required = names.filter((name) => !optional.includes(name));
  let applied: string[];
  try {
    folder.apply((applied = await read()));
  } catch (error) {
    throw new InputError(`${directory} must hold ${required.join(', ')}: ${messageOf(error)}`);
  }

  let seen = applied;
  let failure: string | undefined;
  const poll = async (): Promise<void> => {
    try {
      const [before, texts] = [seen, await read()];
      seen = texts;
      // Apply a change only when two polls in a row agree, so that a half-written file is never used.
      if (isDeepStrictEqual(texts, before) && !isDeepStrictEqual(texts, applied)) {
        folder.apply(texts);
        applied = texts;
        log.info({ directory }, 'reloaded secrets');
      }
      failure = undefined;
    } catch (error) {
      if (failure !== messageOf(error)) {
        log.warn({ directory, failure: messageOf(error) }, 'cannot reload secrets; the last good ones stay');
      }
      failure = messageOf(error);
    }
    if (!signal.aborted) timer.refresh();
  };
  const timer = setTimeout(() => void poll(), POLL_MS).unref();
}
