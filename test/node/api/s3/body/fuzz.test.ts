// Seeded fuzzing of what reads a client's bytes. Whatever comes in, the outcome is the right content or an S3 error.

import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { ALGORITHMS, hasherOf, joinChecksums } from '../../../../../node/api/s3/body/checksum.js';
import { readForm } from '../../../../../node/api/s3/body/form.js';
import { Payload } from '../../../../../node/api/s3/body/payload.js';
import { element, parseXml, repeated } from '../../../../../node/api/s3/body/xml-reader.js';
import { S3Error } from '../../../../../node/api/s3/errors.js';
import { xmlDocument } from '../../../../../node/api/s3/xml-writer.js';

const RUNS = { seed: 1, numRuns: 300 };
const bytes = fc.uint8Array({ maxLength: 40 }).map((array) => Buffer.from(array));
const cutSize = fc.integer({ min: 1, max: 50 });
/** Takes some bytes out at a place, and puts others in. */
const damage = fc.tuple(
  fc.nat(),
  fc.nat(30),
  fc.oneof(
    bytes,
    fc.constantFrom('\r\n', '0', '<', '&', '--').map((text) => Buffer.from(text)),
  ),
);

function damaged(good: Buffer, [place, removed, added]: [number, number, Buffer]) {
  const at = place % good.length;
  return Buffer.concat([good.subarray(0, at), added, good.subarray(at + removed)]);
}

function inPieces(whole: Buffer, size: number) {
  const count = Math.ceil(whole.length / size);
  return Readable.from(
    Array.from({ length: count }, (_, index) => whole.subarray(index * size, (index + 1) * size)),
  );
}

async function orRefusal<T>(task: () => T) {
  try {
    return await task();
  } catch (error) {
    expect(error).toBeInstanceOf(S3Error);
    expect((error as S3Error).status).toBe(400);
    return undefined;
  }
}

function checksumOf(algorithm: (typeof ALGORITHMS)[number], content: Buffer) {
  const hasher = hasherOf(algorithm);
  hasher.update(content);
  return hasher.digest().toString('base64');
}

describe('aws-chunked', () => {
  const chunks = fc.array(
    bytes.filter(({ length }) => length > 0),
    { maxLength: 4 },
  );
  const frame = (parts: Buffer[]) =>
    Buffer.concat([
      ...parts.flatMap((part) => [Buffer.from(`${part.length.toString(16)}\r\n`), part, Buffer.from('\r\n')]),
      Buffer.from(`0\r\nx-amz-checksum-crc32:${checksumOf('CRC32', Buffer.concat(parts))}\r\n\r\n`),
    ]);
  const headers = {
    'x-amz-content-sha256': 'STREAMING-UNSIGNED-PAYLOAD-TRAILER',
    'x-amz-trailer': 'x-amz-checksum-crc32',
  };
  const decode = (body: AsyncIterable<Buffer>) => buffer(new Payload(body, { headers, maxBytes: 1000 }));

  it('gives the content however the body is cut up, and never other content once it is damaged', () =>
    fc.assert(
      fc.asyncProperty(chunks, cutSize, damage, async (parts, size, harm) => {
        const content = Buffer.concat(parts);
        expect(await decode(inPieces(frame(parts), size))).toEqual(content);
        expect([content, undefined]).toContainEqual(
          await orRefusal(() => decode(inPieces(damaged(frame(parts), harm), size))),
        );
      }),
      RUNS,
    ));

  it.each(['', '0\r\n'])('refuses an endless line after %j', async (start) => {
    async function* endless() {
      for (yield Buffer.from(start); ;) yield Buffer.from('1111');
    }
    await expect(decode(endless())).rejects.toThrow(/may have \d+ bytes/);
  });
});

describe('XML', () => {
  const schema = element({ Key: repeated(z.string()) });
  const parse = (text: string | Buffer) => parseXml(Buffer.from(text), 'Keys', schema).Key;
  const keys = fc.array(fc.string({ unit: fc.constantFrom(...'a <>&"\']\t\r\né😀\u0085\u2028;#') }), {
    maxLength: 3,
  });

  it('reads back the text that was written, and refuses or reads a damaged document', () =>
    fc.assert(
      fc.asyncProperty(keys, damage, async (Key, harm) => {
        const document = Buffer.from(xmlDocument('Keys', { Key }));
        expect(parse(document)).toEqual(Key);
        await orRefusal(() => parse(damaged(document, harm)));
      }),
      RUNS,
    ));

  it.each([
    ['<!DOCTYPE Keys [<!ENTITY a "b">]><Keys/>', /DOCTYPE/],
    ['<a>'.repeat(100_000), /deep/],
    [`<Keys>${'<Key/>'.repeat(70_000)}</Keys>`, /60000 elements/],
    [`<Keys ${Array.from({ length: 70_000 }, (_, n) => `a${n}=""`).join(' ')}/>`, /60000 elements/],
    ['<Keys><Other/></Keys>', /cannot have "Other"/],
    ['<Keys>text<Key/></Keys>', /both text and elements/],
    ['<Other/>', /root/],
  ])('refuses document %#', (text, reason) => expect(() => parse(text)).toThrow(reason));
});

describe('forms', () => {
  const head =
    '--edge\r\nContent-Disposition: form-data; name="Key"\r\n\r\nk\r\n--edge\r\nContent-Disposition: form-data; name="file"\r\n\r\n';
  const formOf = (file: Buffer) => Buffer.concat([Buffer.from(head), file, Buffer.from('\r\n--edge--\r\n')]);
  const read = async (body: Buffer, size: number) => {
    const form = await readForm(
      'multipart/form-data; boundary=edge',
      inPieces(body, size),
      new AbortController().signal,
    );
    return { key: form.fields.get('key'), file: await buffer(form.content) };
  };

  it('gives the file however the body is cut up, never a part of it, and always ends', () =>
    fc.assert(
      fc.asyncProperty(bytes, cutSize, fc.nat(), damage, async (file, size, kept, harm) => {
        const form = formOf(file);
        expect(await read(form, size)).toEqual({ key: 'k', file });
        expect([{ key: 'k', file }, undefined]).toContainEqual(
          await orRefusal(() => read(form.subarray(0, kept % form.length), size)),
        );
        await orRefusal(() => read(damaged(form, harm), size));
      }),
      RUNS,
    ));
});

it.each(['CRC32', 'CRC32C', 'CRC64NVME'] as const)(
  'combines the %s of parts into that of the whole',
  (algorithm) =>
    fc.assert(
      fc.property(fc.array(bytes, { minLength: 1, maxLength: 4 }), (parts) => {
        const described = parts.map((part) => ({
          value: checksumOf(algorithm, part),
          sizeBytes: part.length,
        }));
        expect(joinChecksums(algorithm, 'FULL_OBJECT', described).value).toBe(
          checksumOf(algorithm, Buffer.concat(parts)),
        );
      }),
      { ...RUNS, numRuns: 30 },
    ),
);
