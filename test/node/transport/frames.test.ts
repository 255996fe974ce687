import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_PAYLOAD_BYTES } from '../../../node/replication/cluster/network.js';
import {
  encodeHead,
  type Frame,
  FrameError,
  FrameReader,
  HEADER_BYTES,
} from '../../../node/transport/frames.js';

const frames = fc.array(
  fc.record({
    kind: fc.constantFrom('call', 'answer', 'ping', 'leave'),
    id: fc.nat(2 ** 32 - 1),
    message: fc.oneof(
      fc.constant(null),
      fc.record({ text: fc.string({ unit: 'binary' }) }, { noNullPrototype: true }),
    ),
    payload: fc.option(
      fc.uint8Array({ minLength: 1, maxLength: 100 }).map((bytes) => Buffer.from(bytes)),
      { nil: undefined },
    ),
  }),
  { minLength: 1 },
);
const cuts = fc.array(fc.integer({ min: 1, max: 200 }), { minLength: 1 });
const encode = (list: Omit<Frame, 'sizeBytes'>[]) =>
  Buffer.concat(
    list.flatMap((frame) => [encodeHead(frame.kind, frame.id, frame), frame.payload ?? Buffer.alloc(0)]),
  );

function read(bytes: Buffer, sizes = [bytes.length]) {
  const found: Frame[] = [];
  const reader = new FrameReader((frame) => found.push(frame));
  for (let at = 0, turn = 0; at < bytes.length; turn++)
    reader.push(bytes.subarray(at, (at += sizes[turn % sizes.length]!)));
  return found;
}

test('frames are read back however the stream is cut', () => {
  fc.assert(
    fc.property(frames, cuts, (list, sizes) => {
      expect(read(encode(list), sizes).map(({ sizeBytes: _size, ...frame }) => frame)).toEqual(list);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test('a damaged stream gives frames within its bytes, or a FrameError', () => {
  fc.assert(
    fc.property(
      frames,
      cuts,
      fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1 }),
      (list, sizes, damage) => {
        const bytes = encode(list);
        for (const [at, value] of damage) bytes[at % bytes.length] = value;
        try {
          return read(bytes, sizes).reduce((sum, { sizeBytes }) => sum + sizeBytes, 0) <= bytes.length;
        } catch (error) {
          return error instanceof FrameError;
        }
      },
    ),
    { seed: 1, numRuns: 2000 },
  );
});

test('a newer version or a huge length is refused from the header alone', () => {
  const header = () => encodeHead('call', 1, { message: 1 }).subarray(0, HEADER_BYTES);
  expect(() => read(header().fill(2, 0, 1))).toThrow('has version 2, and this release speaks 1');
  for (const at of [6, 10]) expect(() => read(header().fill(255, at, at + 4), [1])).toThrow('too large');
  expect(() => encodeHead('call', 1, { message: 1, payload: Buffer.alloc(MAX_PAYLOAD_BYTES + 1) })).toThrow(
    'too large',
  );
});
