// Authorises requests. With tokens, each route needs a scope. Without tokens, the node listens on loopback only, and
// also refuses requests from web pages that are open in a browser on this machine.

import { createServer, type IncomingMessage, type Server, type ServerOptions } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { isIPv4 } from 'node:net';
import { InputError } from '../../../common/input-error.js';
import type { Log } from '../../../common/logger.js';
import { HttpProblem } from '../http/problem.js';
import { CERTIFICATE_FILES, Certificates } from './certificates.js';
import { ENCRYPTION_KEY_FILE, SecretCipher } from './secret-cipher.js';
import { watchSecrets } from './secret-folder.js';
import { ADMIN_TOKEN_FILE, type Scope, TOKEN_FILES, Tokens } from './tokens.js';

export interface AccessControlOptions {
  host: string;
  authDir?: string;
  tlsDir?: string;
  adminDir?: string;
}

const HANDSHAKE_MS = 10_000;
const CHALLENGE = { 'WWW-Authenticate': 'Bearer realm="piecestore"' };

export class AccessControl {
  readonly tokens: Tokens | undefined;
  readonly certificates: Certificates | undefined;
  /** Undefined without an admin folder. The node can then neither make nor check S3 keys. */
  readonly cipher: SecretCipher | undefined;
  /** The last Host header that was accepted, cached since the next request nearly always has the same. */
  #goodHost: string | undefined;

  /** Reloads the tokens and certificates whenever their files change, until the signal aborts. */
  static async load(
    { host, authDir, tlsDir, adminDir }: AccessControlOptions,
    log: Log,
    signal: AbortSignal,
  ): Promise<AccessControl> {
    if (authDir === undefined && !isLoopback(host)) {
      throw new InputError(
        `serving on ${host} without tokens would let anyone read and delete: give --auth-dir, or serve on 127.0.0.1`,
      );
    }
    const follow = async <T extends Tokens | Certificates>(
      target: T,
      directory: string,
      names: string[],
    ): Promise<T> => {
      const optional = target instanceof Certificates ? target.optionalFiles : [];
      await watchSecrets(
        { directory, names, optional, log, apply: (texts) => target.replace(texts) },
        signal,
      );
      return target;
    };
    const tokens = authDir === undefined ? undefined : await follow(new Tokens(), authDir, TOKEN_FILES);
    const certificates =
      tlsDir === undefined ? undefined : await follow(new Certificates(), tlsDir, CERTIFICATE_FILES);
    if (adminDir === undefined) return new AccessControl(tokens, certificates);
    const cipher = new SecretCipher();
    const watch = (name: string, apply: (text: string) => void): Promise<void> =>
      watchSecrets({ directory: adminDir, names: [name], log, apply: ([text = '']) => apply(text) }, signal);
    await watch(ENCRYPTION_KEY_FILE, (text) => cipher.replace(text));
    if (tokens) await watch(ADMIN_TOKEN_FILE, (text) => tokens.replaceAdmin(text));
    return new AccessControl(tokens, certificates, cipher);
  }

  constructor(tokens?: Tokens, certificates?: Certificates, cipher?: SecretCipher) {
    this.tokens = tokens;
    this.certificates = certificates;
    this.cipher = cipher;
  }

  get scheme(): string {
    return this.certificates ? 'https' : 'http';
  }

  createServer(options: ServerOptions): Server {
    if (!this.certificates) return createServer(options);
    return this.certificates.supply(
      createTlsServer({ ...options, noDelay: true, handshakeTimeout: HANDSHAKE_MS }),
    );
  }

  /** Throws 401 or 403 unless the request has the needed scope. Undefined is for a route that is open to all. */
  admit({ headers }: Pick<IncomingMessage, 'headers'>, needed: Scope | undefined): void {
    if (!this.tokens) return this.#admitLocal(headers, needed);
    if (needed === undefined) return;
    const scopes = this.tokens.scopesOf(headers.authorization);
    if (scopes.includes(needed) || (needed === 'read' && scopes.includes('write'))) return;
    if (scopes.length > 0) throw new HttpProblem(403, `That token may not do this. Use the ${needed} token.`);
    const fault = headers.authorization === undefined ? 'There is no token' : 'The token is wrong';
    throw new HttpProblem(
      401,
      `${fault}. Send the ${needed} token as "Authorization: Bearer TOKEN".`,
      CHALLENGE,
    );
  }

  #admitLocal({ host = 'localhost', origin }: IncomingMessage['headers'], needed: Scope | undefined): void {
    // DNS rebinding: a page can resolve its own name to 127.0.0.1, but the browser then sends that name as Host.
    if (host !== this.#goodHost && !isLoopback(host.replace(/:\d*$/, '').replace(/^\[(.*)]$/, '$1'))) {
      throw new HttpProblem(403, 'Without tokens, the Host header must be localhost or a loopback address.');
    }
    this.#goodHost = host;
    // Cross-site requests: a page can post a form to any address, but the browser then sends an Origin header.
    if (origin !== undefined && needed !== undefined) {
      throw new HttpProblem(403, 'Without tokens, requests from web pages are refused.');
    }
  }
}

function isLoopback(host: string): boolean {
  return host.toLowerCase() === 'localhost' || host === '::1' || (isIPv4(host) && host.startsWith('127.'));
}
