// Damaged and made-up input for each of our parsers. The only outcomes allowed are a result and the parser's own
// error. The Range header, link ids, bus messages and frames between nodes are fuzzed beside their other tests.

import { expect, test } from 'vitest';
import { DAY_MS } from '../common/async/clock.js';
import { parsePolicy, PolicyError } from '../common/policy/parse.js';
import { MalformedError } from '../node/catalog/rows/bytes.js';
import { decodeRow, encodeRow } from '../node/catalog/rows/row-codec.js';
import { NewerFormatError } from '../node/disk/errors.js';
import { withFile } from '../node/disk/file-system.js';
import { fsck } from '../node/fsck/fsck.js';
import { decodeRecord, encodeRecord, NEVER } from '../node/hashstore/table/blob-record.js';
import { ReceiptFolder } from '../node/receipts/receipt-folder.js';
import { VOLUME } from './support/gc-harness.js';
import { rowAt } from './support/policies.js';
import { Random } from './support/random.js';
import { SimulatedDisk } from './support/simulated-file-system.js';
import { SoleNode } from './support/sole-node.js';

function mutate(random: Random, original: Buffer) {
  const bytes = Buffer.from(original);
  const [at, other] = [random.below(bytes.length), random.below(bytes.length)];
  const end = Math.min(bytes.length, at + 1 + random.below(random.pick([4, 600])));
  return random.pick([
    () => ((bytes[at]! ^= 1 << random.below(8)), bytes),
    () => bytes.fill(random.pick([0, 0xff, 0x2e]), at, end),
    () => bytes.fill(random.bytes(end - at), at, end),
    () => bytes.subarray(0, at),
    () => Buffer.concat([bytes.subarray(0, at), bytes.subarray(other)]),
    () => Buffer.concat([bytes, random.bytes(end - at)]),
  ])();
}

test.each([
  [
    'a policy',
    Buffer.from('any(versions = 18446744073709551615, all(ttl = 30d, ttl_micros = 5,), any())'),
    (bytes: Buffer) => parsePolicy(String(bytes)),
    PolicyError,
  ],
  [
    'a row',
    encodeRow(rowAt(5, { metadata: { type: 'text/plain' }, expiresAtMs: DAY_MS })),
    decodeRow,
    MalformedError,
  ],
])('%s is read or refused', (_, sample, parse, Refusal) => {
  const random = new Random(1);
  let refused = 0;
  for (let round = 0; round < 5000; round++) {
    try {
      parse(mutate(random, sample));
    } catch (error) {
      if (!(error instanceof Refusal || error instanceof NewerFormatError)) throw error;
      refused++;
    }
  }
  expect(refused).toBeGreaterThan(1000);
});

test('a record that has changed is never taken for one', () => {
  const [random, sample] = [new Random(2), Buffer.alloc(64)];
  const record = {
    key: random.bytes(32),
    log: 2 ** 47,
    offset: 2 ** 40,
    sizeBytes: 2 ** 32 - 1,
    noteBytes: 9,
    createdDay: 1,
    expiresDay: 0,
    trashDay: NEVER,
  };
  encodeRecord(record, sample, 0);
  for (let round = 0; round < 5000; round++) {
    const bytes = mutate(random, sample);
    expect(decodeRecord(bytes, 0)).toEqual(bytes.subarray(0, 64).equals(sample) ? record : undefined);
  }
});

test('a receipt that has changed is refused by its path', async () => {
  const [random, disk] = [new Random(3), new SimulatedDisk()];
  const fs = disk.mount();
  const folder = new ReceiptFolder(fs, VOLUME);
  const receipt = {
    number: 1,
    kind: 'hashstore-gc' as const,
    inputs: ['hashstore/1.log'],
    outputs: [],
    pins: { store: 0 },
  };
  await fs.makeDirectory(folder.directory);
  await folder.write(receipt);
  const path = folder.pathOf(1, 'receipt');
  const sample = Buffer.from(disk.files().get(path)!);
  for (let round = 0; round < 1000; round++) {
    await withFile(fs, path, 'create', (file) => file.write([mutate(random, sample)], 0));
    const read = await folder.read(1).catch((error: Error) => error);
    if (read instanceof Error) expect(read.message).toContain(path);
    else expect(read).toEqual(receipt);
  }
});

test.each([
  ['log', /^hashstore.*log$/],
  ['hash table', /^hashstore.*table$/],
  ['sorted table', /^catalog.*table$/],
  ['write-ahead log', /wal$/],
  ['manifest', /manifest$/],
])(
  'with a damaged %s, fsck ends, and after its repair the node serves no wrong bytes',
  async (_, pattern) => {
    const names = Array.from({ length: 12 }, (_, index) => `name-${index}`);
    const random = new Random(4);
    for (let round = 0; round < 12; round++) {
      const node = await SoleNode.start();
      for (const name of names.slice(0, 8)) await node.put(name);
      await node.collect();
      for (const name of names.slice(8)) await node.put(name);
      await node.stop();
      const [path, bytes] = random.pick([...node.files(pattern)]);
      const damaged = mutate(random, bytes);
      // A write-ahead log that has lost its end cannot be told from one that a crash tore.
      const looksTorn =
        path.endsWith('.wal') &&
        !damaged.subarray(bytes.length - 16, bytes.length).equals(bytes.subarray(-16));
      await withFile(node.host().fs, `${VOLUME}/${path}`, 'create', (file) => file.write([damaged], 0));

      const { findings } = await fsck(VOLUME, { repair: true, host: node.host() });
      await node.start();
      for (const name of names) {
        const lost = findings.some(({ problem, repaired }) => !repaired && problem.includes(`"${name}"`));
        const allowed = lost ? ['damaged'] : [`the bytes of ${name}`, ...(looksTorn ? ['notFound'] : [])];
        expect(allowed, `${path}, round ${round}`).toContain(await node.get(name));
      }
      await node.stop();
    }
  },
);
