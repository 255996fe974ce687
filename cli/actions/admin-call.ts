// A request to one of the admin's routes, which the public client does not offer.

import { FailoverTransport } from '../client/failover-transport.js';
import { type ConnectionFlags, connectWith } from './connect.js';

/** A change that was delivered is not sent again, since its second answer would be a conflict. */
export async function callAdmin<T = undefined>(
  flags: ConnectionFlags,
  method: 'GET' | 'PUT' | 'DELETE',
  path: string,
  request?: object,
): Promise<T> {
  const transport = connectWith(flags, (options) => new FailoverTransport(options));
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
