// One certificate serves clients and peers alike. Connections that are open keep the one that they began with.

import { X509Certificate } from 'node:crypto';
import type { Server } from 'node:https';
import { type ConnectionOptions, createSecureContext } from 'node:tls';
import { trustOf } from '../../../common/tls-trust.js';

export const CERTIFICATE_FILES = ['tls.crt', 'tls.key', 'ca.crt'];

export class Certificates {
  /** A Secret from a public authority has no ca.crt. */
  readonly optionalFiles = ['ca.crt'];
  #own: { cert: string; key: string } | undefined;
  #forPeers: ConnectionOptions = {};
  readonly #servers: Server[] = [];

  /** Takes the texts of CERTIFICATE_FILES. */
  replace([cert = '', key = '', ca = '']: readonly string[]): void {
    parse('tls.crt', cert);
    if (ca.trim()) parse('ca.crt', ca);
    try {
      createSecureContext({ cert, key: key || 'empty' });
    } catch {
      throw new Error('tls.key is not the unencrypted PEM key of tls.crt');
    }
    this.#own = { cert, key };
    this.#forPeers = trustOf(cert, ca);
    for (const server of this.#servers) server.setSecureContext(this.#own);
  }

  /** Gives the server the certificate, now and whenever it changes. */
  supply(server: Server): Server {
    this.#servers.push(server);
    if (this.#own) server.setSecureContext(this.#own);
    return server;
  }

  get forPeers(): ConnectionOptions {
    return this.#forPeers;
  }
}

function parse(file: string, text: string): void {
  try {
    new X509Certificate(text);
  } catch {
    throw new Error(`${file} is not a PEM certificate`);
  }
}
