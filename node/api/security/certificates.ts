// One certificate serves clients and peers alike. Connections that are open keep the one that they began with.

import { X509Certificate } from 'node:crypto';
import type { Server } from 'node:https';
import { checkServerIdentity, type ConnectionOptions, createSecureContext } from 'node:tls';

export const CERTIFICATE_FILES = ['tls.crt', 'tls.key', 'ca.crt'];

export class Certificates {
  #own: { cert: string; key: string } | undefined;
  #forPeers: ConnectionOptions = {};
  readonly #servers: Server[] = [];

  /** Takes the texts of CERTIFICATE_FILES. */
  replace([cert = '', key = '', ca = '']: readonly string[]): void {
    const own = parse('tls.crt', cert);
    parse('ca.crt', ca);
    try {
      createSecureContext({ cert, key: key || 'empty' });
    } catch {
      throw new Error('tls.key is not the unencrypted PEM key of tls.crt');
    }
    const ownNames = own.subjectAltName?.split(', ') ?? [];
    this.#own = { cert, key };
    this.#forPeers = {
      secureContext: createSecureContext({ ca }),
      // Nodes share one certificate, which need not list every pod. So accept a peer that has our certificate or one
      // of its names. A certificate that the same authority gave to another service has neither.
      checkServerIdentity: (host, peer) =>
        peer.fingerprint256 === own.fingerprint256 ||
        peer.subjectaltname?.split(', ').some((name) => ownNames.includes(name))
          ? undefined
          : checkServerIdentity(host, peer),
    };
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

function parse(file: string, text: string): X509Certificate {
  try {
    return new X509Certificate(text);
  } catch {
    throw new Error(`${file} is not a PEM certificate`);
  }
}
