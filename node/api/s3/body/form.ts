// Reads a browser's form: its fields, and then its file as a stream. As at AWS, fields after the file are ignored.

import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Busboy, type BusboyInstance } from '@fastify/busboy';
import { ClientGoneError } from '../../http/exchange.js';
import { quote } from '../../http/problem.js';
import { S3Error } from '../errors.js';
import { MAX_FORM_BYTES, MAX_FORM_FIELDS } from '../limits.js';

export interface Form {
  /** By their names in lower case. */
  fields: Map<string, string>;
  filename: string;
  /** It throws, and does not end, if the form turns out to be cut short. */
  content: AsyncIterable<Buffer>;
}

/** Returns when the file begins. Aborting the signal stops the reading. */
export function readForm(
  contentType: string,
  body: AsyncIterable<Buffer>,
  signal: AbortSignal,
): Promise<Form> {
  return new Promise((resolve, reject) => {
    const parser = parserFor(contentType);
    const fields = new Map<string, string>();
    let file: Readable | undefined;
    const fail = (error: unknown): void => {
      const known = error instanceof S3Error || error instanceof ClientGoneError;
      const failure = known ? error : malformed('it is cut short, or its parts are broken');
      reject(failure);
      file?.destroy(failure);
    };
    parser.on('field', (field: string | undefined, value) => {
      const name = field?.toLowerCase() ?? '';
      if (file) return;
      if (fields.has(name)) fail(malformed(`the field ${quote(name)} comes twice`));
      if (fields.set(name, value).size > MAX_FORM_FIELDS) {
        fail(malformed(`it may have ${MAX_FORM_FIELDS} fields`));
      }
    });
    parser.on('file', (_name, stream, filename: string | undefined) => {
      file = stream.on('error', () => undefined);
      resolve({ fields, filename: filename ?? '', content: contentOf(stream) });
    });
    const source = Readable.from(
      bounded(body, () => file !== undefined),
      { objectMode: false },
    );
    const parsed = pipeline(source, parser.on('error', fail), { signal });
    parsed.then(() => reject(new S3Error('InvalidArgument', 'The form needs a field named file.')), fail);

    async function* contentOf(stream: Readable): AsyncGenerator<Buffer> {
      try {
        yield* stream;
        await parsed;
      } catch (error) {
        throw error instanceof ClientGoneError ? error : malformed('it is cut short');
      }
    }
  });
}

function parserFor(contentType: string): BusboyInstance {
  if (!/^multipart\/form-data\s*;/i.test(contentType)) throw malformed('it must be multipart/form-data');
  try {
    return new Busboy({
      headers: { 'content-type': contentType },
      isPartAFile: (name) => name?.toLowerCase() === 'file',
      limits: { files: 1, fieldSize: MAX_FORM_BYTES },
    });
  } catch {
    throw malformed('its Content-Type has no usable boundary');
  }
}

/** Passes on no more than the limit until the file has begun. */
async function* bounded(body: AsyncIterable<Buffer>, hasFile: () => boolean): AsyncGenerator<Buffer> {
  let allowedBytes = MAX_FORM_BYTES;
  for await (const part of body) {
    const head = hasFile() ? part : part.subarray(0, allowedBytes);
    if (head.length > 0) yield head;
    allowedBytes = Math.max(0, allowedBytes - head.length);
    if (head.length === part.length) continue;
    // The parser finds the file's headers in callbacks of its own.
    await new Promise((resolve) => setImmediate(resolve));
    if (!hasFile()) {
      throw new S3Error(
        'MaxPostPreDataLengthExceededError',
        `A form may have ${MAX_FORM_BYTES} bytes before its file.`,
      );
    }
    yield part.subarray(head.length);
  }
}

function malformed(fault: string): S3Error {
  return new S3Error('MalformedPOSTRequest', `The form is not valid: ${fault}. Nothing was stored.`);
}
