// The Content-Type of an upload, which decides whether a browser shows a shared file or saves it.

import { createRequire } from 'node:module';
import { extname } from 'node:path';
import type * as MimeTypes from 'mime-types';

const require = createRequire(import.meta.url);

export const TEXT = 'text/plain; charset=utf-8';

const OVERRIDES = new Map<string, string | undefined>([
  // A browser shows these only as plain text, and needs to be told the encoding.
  ['text/plain', TEXT],
  ['text/markdown', TEXT],
  // The type that RFC 9512 registers.
  ['text/yaml', 'application/yaml'],
  // A .ts file may be video or TypeScript, so its name says nothing.
  ['video/mp2t', undefined],
]);

export function contentTypeOf(name: string): string | undefined {
  // Loaded on first use: its database would slow the start of every command.
  const type = (require('mime-types') as typeof MimeTypes).lookup(extname(name));
  if (!type) return undefined;
  return OVERRIDES.has(type) ? OVERRIDES.get(type) : type;
}

export function looksLikeText(start: Uint8Array): boolean {
  try {
    return !new TextDecoder('utf-8', { fatal: true }).decode(start, { stream: true }).includes('\0');
  } catch {
    return false;
  }
}
