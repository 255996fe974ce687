// From a command's flags and arguments to the client's terms.

import { readFileSync } from 'node:fs';
import { InputError } from '../../common/input-error.js';
import { messageOf } from '../../common/logger.js';
import { Client } from '../client/client.js';

export interface ConnectionFlags {
  url: string;
  token?: string;
  ca?: string;
}

export function connect({ url, token, ca }: ConnectionFlags): Client {
  const authority = ca ? readFileSync(ca, 'utf8') : undefined;
  if (authority?.includes('-----BEGIN') === false) throw new InputError(`${ca} holds no PEM certificate`);
  const urls = url.split(/[\s,]+/).filter(Boolean);
  try {
    return new Client({
      url: urls.map((one) => (one.includes('://') ? one : `http://${one}`)),
      token,
      ca: authority,
    });
  } catch (error) {
    throw new InputError(messageOf(error));
  }
}

/** 64 hex digits name a piece, unless the flags speak of an object. */
export function pieceKeyOf(
  target: string,
  flags: { object?: boolean; version?: string },
): string | undefined {
  const isKey = /^[0-9a-f]{64}$/i.test(target) && !flags.object && flags.version === undefined;
  return isKey ? target.toLowerCase() : undefined;
}
