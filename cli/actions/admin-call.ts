// A request to one of the admin's routes, which the public client does not offer.

import { FailoverTransport } from '../client/failover-transport.js';
import { type ConnectionFlags, connectWith, noteCluster } from './connect.js';

/** A change that was delivered is not sent again, since its second answer would be a conflict. */
export async function callAdmin<T = undefined>(
  flags: ConnectionFlags,
  method: 'GET' | 'PUT' | 'DELETE',
  path: string,
  request?: object,
): Promise<T> {
  const transport = connectWith(flags, (options) => new FailoverTransport(options));
  if (method !== 'GET') noteCluster(flags);
  const body = request && ((): Buffer[] => [Buffer.from(JSON.stringify(request))]);
  const call = { method, path, body, finalFrom: method === 'GET' ? undefined : ('delivered' as const) };
  try {
    return await transport.send(call, async (response) =>
      response.statusCode === 204 ? (void response.resume() as T) : await transport.readJson<T>(response),
    );
  } finally {
    transport.close();
  }
}

export async function listAll<T>(flags: ConnectionFlags, path: string): Promise<T[]> {
  const all: T[] = [];
  for (let after: string | undefined = ''; after !== undefined;) {
    const page: { items: T[]; next?: string } = await callAdmin(
      flags,
      'GET',
      `${path}?after=${encodeURIComponent(after)}`,
    );
    all.push(...page.items);
    after = page.next;
  }
  return all;
}
