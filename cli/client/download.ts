// A download is checked against its SHA-256. When its connection breaks it goes on from the same byte of the
// same version at another node, for as long as the attempts make progress.

import { createHash } from 'node:crypto';
import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import { PiecestoreError } from './errors.js';
import type { FailoverTransport } from './failover-transport.js';
import { chunksOf, ConnectionError } from './http-request.js';
import type { Description, Download, GetOptions } from './types.js';

const STORED_HEADERS = [
  'content-type',
  'content-encoding',
  'content-language',
  'content-disposition',
  'cache-control',
  'expires',
  'piecestore-metadata',
];

/** The headers that were put with the content, to put with a copy. */
export function storedHeadersOf({ headers }: IncomingMessage): OutgoingHttpHeaders {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => STORED_HEADERS.includes(name)));
}

export function sha256Of(response: IncomingMessage): string | undefined {
  return /[0-9a-f]{64}/.exec(response.headers.etag ?? '')?.[0];
}

export function describe(response: IncomingMessage): Description {
  const { headers } = response;
  const sha256 = sha256Of(response);
  if (!sha256) {
    response.destroy();
    throw new PiecestoreError('the answer has no SHA-256: is this the URL of a piecestore node?');
  }
  const {
    'piecestore-kept-since': keptSince,
    'piecestore-expires': expires,
    'piecestore-metadata': metadata,
  } = headers;
  const modifiedMs = Date.parse(headers['last-modified'] ?? '');
  return {
    size: Number(headers['content-range']?.split('/')[1] ?? headers['content-length']),
    sha256,
    contentType: headers['content-type'],
    contentEncoding: headers['content-encoding'],
    version: headers['piecestore-version'] as string | undefined,
    ...(!Number.isNaN(modifiedMs) && { modified: new Date(modifiedMs).toISOString() }),
    ...(typeof expires === 'string' && { expires }),
    ...(typeof metadata === 'string' && { metadata: Object.fromEntries(new URLSearchParams(metadata)) }),
    ...(typeof keptSince === 'string' && { keptSince }),
  };
}

/** `pathOf` gives the path of the content, pinned to a version once that is known. */
export async function download(
  transport: FailoverTransport,
  pathOf: (version?: string) => string,
  { range, signal }: GetOptions,
): Promise<Download> {
  const open = async (skipBytes: number, version?: string): Promise<IncomingMessage> => {
    const partial = range !== undefined || skipBytes > 0;
    const headers = partial ? { range: `bytes=${(range?.start ?? 0) + skipBytes}-${range?.end ?? ''}` } : {};
    const response = await transport.send(
      { method: 'GET', path: pathOf(version), headers, signal },
      (r) => r,
    );
    if (!partial || response.statusCode === 206) return response;
    response.destroy();
    throw new PiecestoreError(`the server did not honour the range ${headers.range}`);
  };
  let response = await open(0);
  const description = describe(response);

  async function* chunks(): AsyncGenerator<Buffer> {
    const hash = createHash('sha256');
    let receivedBytes = 0;
    for (let failures = 0; ; failures++) {
      try {
        for await (const chunk of chunksOf(response, transport.timeoutMs)) {
          failures = 0;
          receivedBytes += chunk.length;
          if (!range) hash.update(chunk);
          yield chunk;
        }
        break;
      } catch (cause) {
        signal?.throwIfAborted();
        if (!(cause instanceof ConnectionError) || body.destroyed) throw cause;
        if (failures >= transport.retries) {
          throw new PiecestoreError(`the download broke off: ${cause.message}`, { cause });
        }
      }
      transport.rotate();
      response = await open(receivedBytes, description.version);
      if (sha256Of(response) !== description.sha256) {
        throw new PiecestoreError('the content was replaced during the download: get it again');
      }
    }
    if (!range && hash.digest('hex') !== description.sha256) {
      throw new PiecestoreError('the bytes that arrived do not match their SHA-256');
    }
  }

  const iterator = chunks();
  const body: Readable = new Readable({
    read() {
      iterator.next().then(
        (next) => body.push(next.done ? null : next.value),
        (error: Error) => body.destroy(error),
      );
    },
    destroy(error, done) {
      response.destroy();
      done(error);
    },
  });
  return { ...description, body };
}
