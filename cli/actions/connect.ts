// From a command's flags and arguments to the client's terms.

import { readFileSync } from 'node:fs';
import { InputError } from '../../common/input-error.js';
import { messageOf } from '../../common/logger.js';
import { Client, type ClientOptions } from '../client/client.js';
import { urlsOf } from '../commands/shared-options.js';
import { note } from '../terminal/output.js';

export interface ConnectionFlags {
  url: string;
  token?: string;
  ca?: string;
}

export function connect(flags: ConnectionFlags): Client {
  return connectWith(flags, (options) => new Client(options));
}

export function connectWith<T>({ url, token, ca }: ConnectionFlags, make: (options: ClientOptions) => T): T {
  const authority = ca ? readFileSync(ca, 'utf8') : undefined;
  if (authority?.includes('-----BEGIN') === false) throw new InputError(`${ca} holds no PEM certificate`);
  try {
    return make({ url: urlsOf(url), token, ca: authority });
  } catch (error) {
    throw new InputError(messageOf(error));
  }
}

export function connectToChange(flags: ConnectionFlags): Client {
  const client = connect(flags);
  noteCluster(flags);
  return client;
}

/** Tells a person which cluster is about to change. A script's output stays as it is. */
export function noteCluster({ url }: ConnectionFlags): void {
  if (process.stderr.isTTY) note(`Using the cluster at ${urlsOf(url).join(', ')}.`);
}

/** 64 hex digits name a piece, unless the flags speak of an object. */
export function pieceKeyOf(
  target: string,
  flags: { object?: boolean; version?: string },
): string | undefined {
  const isKey = /^[0-9a-f]{64}$/i.test(target) && !flags.object && flags.version === undefined;
  return isKey ? target.toLowerCase() : undefined;
}
