import { crc32c } from '@node-rs/crc32';
import { xxh32 } from '@node-rs/xxhash';
import { expect, test } from 'vitest';
import { hashKey, shortCrc32c } from '../../../../node/hashstore/table/short-hashes.js';
import { Random } from '../../../support/random.js';

test("the short hashes give what the libraries do, so the formats are the standards'", () => {
  const random = new Random(1);
  for (let round = 0; round < 2000; round++) {
    const bytes = random.bytes(80);
    const [start, end] = [round % 7, (round % 7) + 4 * (round % 17)];
    expect(shortCrc32c(bytes, start, end)).toBe(crc32c(bytes.subarray(start, end)));
    const [key, seed] = [bytes.subarray(0, 32), [0, 2 ** 32 - 1][round] ?? bytes.readUInt32LE(40)];
    expect(hashKey(key, seed)).toBe(xxh32(key, seed));
  }
});
