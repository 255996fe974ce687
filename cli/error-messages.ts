// Turns whatever a command throws into one line and an exit code.

import { InputError } from '../common/input-error.js';
import { messageOf } from '../common/logger.js';
import { BareStatusError, UnreachableError } from './client/errors.js';

const SYSTEM_ERRORS: Record<string, string> = {
  ENOENT: 'no such file or folder',
  EACCES: 'permission denied',
  EPERM: 'permission denied',
  EISDIR: 'is a folder',
  ENOTDIR: 'is not a folder',
  ENOSPC: 'the disk is full',
  ENAMETOOLONG: 'the name is too long for this file system',
  EROFS: 'the file system is read-only',
};

interface ErrorDetails extends NodeJS.ErrnoException {
  exitCode?: number;
  status?: number;
  address?: string;
  port?: number;
}

export function explainError(error: unknown): { message: string; exitCode: number } {
  const details = (error instanceof Error ? error : {}) as ErrorDetails;
  const { code, exitCode, status } = details;
  // Commander has printed its own message, or the help that was asked for.
  if (typeof code === 'string' && code.startsWith('commander.')) {
    return { message: '', exitCode: exitCode ? 2 : 0 };
  }
  if (status === 412) return { message: messageOf(error), exitCode: 3 };
  const invalid = error instanceof InputError || exitCode === 2 || status === 400 || status === 413;
  return { message: describe(details) ?? messageOf(error), exitCode: invalid ? 2 : 1 };
}

function describe(error: ErrorDetails): string | undefined {
  const { code = '', status, message, cause, path, address, port, syscall } = error;
  if (status === 401) return 'the token is missing or wrong: give one with --token or PIECESTORE_TOKEN';
  if (status === 403 && error instanceof BareStatusError) {
    return 'this token may not do that: use the write token';
  }
  if (code === 'EADDRINUSE' && port) {
    return `${address}:${port} is in use: stop what holds it, or choose another port`;
  }
  // Node replaces the bytes of an argument that are not UTF-8, and then finds no such file.
  if (code === 'ENOENT' && path?.includes('\uFFFD')) {
    return `${path}: its name is not UTF-8: rename it, or give it on standard input`;
  }
  if (syscall && code in SYSTEM_ERRORS) return [path, SYSTEM_ERRORS[code]].filter(Boolean).join(': ');

  if (!(error instanceof UnreachableError)) return undefined;
  const causeCode = String((cause as ErrorDetails | undefined)?.code);
  if (/CERT|SIGNATURE/.test(causeCode)) {
    return `${message}. Give the cluster's ca.crt with --ca or PIECESTORE_CA`;
  }
  return `${message}. Start a cluster with \`piecestore up\`, or set --url or PIECESTORE_URL`;
}
