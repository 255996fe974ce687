// The tokens. A file may hold several, one to a line, so that an old and a new one can overlap.
// No message here or elsewhere repeats a token.

import { timingSafeEqual } from 'node:crypto';

const SCOPES = ['read', 'write', 'cluster'] as const;
export type Scope = (typeof SCOPES)[number] | 'admin';

export const TOKEN_FILES = SCOPES.map((scope) => `${scope}-token`);
/** It is in a folder of its own, which release 0.1.0 did not have. */
export const ADMIN_TOKEN_FILE = 'admin-token';

const MAX_TOKEN_LENGTH = 256;
const MAX_TOKENS_PER_FILE = 8;
/** How long a replaced cluster token stays valid. Nodes see a changed Secret up to a minute or two apart. */
const CLUSTER_OVERLAP_MS = 300_000;

interface Token {
  scope: Scope;
  text: string;
  /** Padded to a fixed length, so that the time of a comparison does not reveal the token's length. */
  padded: Buffer;
  validUntilMs: number;
}

export class Tokens {
  readonly #monotonicMs: () => number;
  /** One byte longer than any token, so that one with something appended cannot match. */
  readonly #presented = Buffer.alloc(MAX_TOKEN_LENGTH + 1);
  #tokens: Token[] = [];

  constructor(monotonicMs = (): number => performance.now()) {
    this.#monotonicMs = monotonicMs;
  }

  /** Takes the texts of TOKEN_FILES. */
  replace(texts: readonly string[]): void {
    const fresh = SCOPES.flatMap((scope, index) => parseTokens(scope, texts[index] ?? ''));
    const validUntilMs = this.#monotonicMs() + CLUSTER_OVERLAP_MS;
    const retired = this.#cluster()
      .filter(({ text }) => !fresh.some((token) => token.scope === 'cluster' && token.text === text))
      .map((token) => ({ ...token, validUntilMs: Math.min(token.validUntilMs, validUntilMs) }));
    this.#tokens = [...fresh, ...retired, ...this.#tokens.filter(({ scope }) => scope === 'admin')];
  }

  replaceAdmin(text: string): void {
    this.#tokens = [...this.#tokens.filter(({ scope }) => scope !== 'admin'), ...parseTokens('admin', text)];
  }

  /** The scopes that an Authorization header grants. Every token is compared, each in constant time. */
  scopesOf(authorization: string | undefined): Scope[] {
    const presented = /^bearer +([!-~]+)$/i.exec(authorization ?? '')?.[1];
    if (presented === undefined) return [];
    this.#presented.fill(0).write(presented, 'latin1');
    return this.#tokens
      .filter((token) => timingSafeEqual(token.padded, this.#presented) && this.#isValid(token))
      .map(({ scope }) => scope);
  }

  /** The cluster tokens to try in a handshake, the current ones before those that were replaced. */
  clusterTokens(): string[] {
    return this.#cluster().map(({ text }) => text);
  }

  #cluster(): Token[] {
    return this.#tokens.filter((token) => token.scope === 'cluster' && this.#isValid(token));
  }

  #isValid({ validUntilMs }: Token): boolean {
    return validUntilMs === Infinity || this.#monotonicMs() < validUntilMs;
  }
}

function parseTokens(scope: Scope, file: string): Token[] {
  const lines = file.split('\n').flatMap((line) => line.trim() || []);
  if (lines.length === 0 || lines.length > MAX_TOKENS_PER_FILE) {
    throw new Error(`${scope}-token must have 1 to ${MAX_TOKENS_PER_FILE} tokens, one to a line`);
  }
  return lines.map((text) => {
    if (text.length > MAX_TOKEN_LENGTH || /[^!-~]/.test(text)) {
      throw new Error(
        `a token in ${scope}-token is not up to ${MAX_TOKEN_LENGTH} ASCII characters without spaces`,
      );
    }
    const padded = Buffer.alloc(MAX_TOKEN_LENGTH + 1);
    padded.write(text, 'latin1');
    return { scope, text, padded, validUntilMs: Infinity };
  });
}
