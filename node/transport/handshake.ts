// The caller's half of the handshake: an HTTP Upgrade that carries the cluster token.

import { request as plainRequest } from 'node:http';
import { request as tlsRequest } from 'node:https';
import { isIP, type LookupFunction, type Socket } from 'node:net';
import type { AccessControl } from '../api/security/access-control.js';
import { PeerTimeoutError } from './framed-socket.js';
import { PEER_ADDRESS_HEADER, PEER_PATH, PEER_PROTOCOL } from './frames.js';

const HANDSHAKE_FAILURES: Partial<Record<number, string>> = {
  401: 'it does not take our cluster token',
  403: 'it does not take our cluster token',
  426: `it does not speak ${PEER_PROTOCOL}`,
  503: 'it is starting or stopping',
};

/** The peer was reached, and refused the handshake. */
export class HandshakeError extends Error {}

export interface DialOptions {
  url: string;
  security: AccessControl;
  silenceMs: number;
  signal: AbortSignal;
  /** The IP address that the peer advertised, to use instead of DNS. */
  address?: string;
  /** This node's own address, as HOST=ADDRESS. */
  advertisedAddress?: string;
}

/** During a rotation the peer may know only some of our tokens, so each is tried. */
export async function dial(options: DialOptions): Promise<Socket> {
  const { url, security } = options;
  // Peer URLs come from directives. A forged http:// URL must not make us send the token unencrypted.
  if (!url.startsWith(`${security.scheme}://`)) {
    throw new Error(`its address is not ${security.scheme}, as ours is`);
  }
  let status = 0;
  for (const token of security.tokens?.clusterTokens() ?? [undefined]) {
    const outcome = await upgrade(options, token);
    if (typeof outcome !== 'number') return outcome;
    if ((status = outcome) !== 401) break;
  }
  throw new HandshakeError(HANDSHAKE_FAILURES[status] ?? `it answered the handshake with ${status}`);
}

function upgrade(options: DialOptions, token: string | undefined): Promise<Socket | number> {
  const { url, security, silenceMs, signal, address, advertisedAddress } = options;
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const request = (security.certificates ? tlsRequest : plainRequest)(new URL(PEER_PATH, url), {
      ...security.certificates?.forPeers,
      agent: false,
      lookup: address === undefined ? undefined : fixedLookup(address),
      headers: {
        connection: 'Upgrade',
        upgrade: PEER_PROTOCOL,
        ...(token && { authorization: `Bearer ${token}` }),
        ...(advertisedAddress && { [PEER_ADDRESS_HEADER]: advertisedAddress }),
      },
    });
    const abort = (): void => void request.destroy(signal.reason as Error);
    const timer = setTimeout(() => request.destroy(new PeerTimeoutError(silenceMs)), silenceMs);
    signal.addEventListener('abort', abort);
    request.on('error', reject).on('close', () => {
      clearTimeout(timer);
      signal.removeEventListener('abort', abort);
    });
    request.on('response', (response) => {
      resolve(response.statusCode ?? 0);
      request.destroy();
    });
    request.on('upgrade', (_response, socket, head) => {
      socket.unshift(head);
      resolve(socket);
    });
    request.end();
  });
}

function fixedLookup(address: string): LookupFunction {
  const family = isIP(address);
  return (_host, { all }, callback) =>
    process.nextTick(callback, null, all ? [{ address, family }] : address, family);
}
