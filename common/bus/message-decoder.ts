import type { z } from 'zod';
import type { Log } from '../logger.js';
import { MESSAGE_VERSION } from './messages.js';

/** A directive for 100 nodes is a few dozen kilobytes at most. */
const MAX_MESSAGE_LENGTH = 1 << 20;

/** Delivers the valid messages and drops the rest. Consecutive messages with the same fault are logged once. */
export function messageReceiver<T>(
  schema: z.ZodType<T>,
  log: Log,
  deliver: (message: T) => void,
): (text: unknown) => void {
  let lastFault: string | undefined;
  return (text) => {
    const result = decode(schema, text);
    if ('message' in result) return deliver(result.message);
    if (result.fault !== lastFault) log.warn({ fault: result.fault }, 'ignored a message on the bus');
    lastFault = result.fault;
  };
}

function decode<T>(schema: z.ZodType<T>, text: unknown): { message: T } | { fault: string } {
  if (typeof text !== 'string') return { fault: 'it is not text' };
  if (text.length > MAX_MESSAGE_LENGTH) return { fault: 'it is too long' };
  let value: { version?: unknown } | null;
  try {
    value = JSON.parse(text) as typeof value;
  } catch {
    return { fault: 'it is not JSON' };
  }
  if (typeof value?.version === 'number' && value.version > MESSAGE_VERSION) {
    return { fault: `it has version ${value.version}, and this release reads up to ${MESSAGE_VERSION}` };
  }
  const parsed = schema.safeParse(value);
  if (parsed.success) return { message: parsed.data };
  const [issue] = parsed.error.issues;
  return { fault: `${issue?.path.join('.')}: ${issue?.message}` };
}
