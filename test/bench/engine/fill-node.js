// Fills the volume of a stopped node with objects, through its two engines, or else verifies what that compacts.

import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Catalog } from '../../../dist/node/catalog/catalog.js';
import { makeVersion } from '../../../dist/node/catalog/rows/row.js';
import { encodeRow } from '../../../dist/node/catalog/rows/row-codec.js';
import { systemHost } from '../../../dist/node/disk/system-host.js';
import { HashstoreEngine } from '../../../dist/node/hashstore/engine.js';
import { openLedger } from '../../../dist/node/receipts/ledger.js';
import { Verifier } from '../../../dist/node/verifier/verifier.js';
import { serve } from '../catalog/calls.js';
import { contentOf, nameOf } from './objects.js';

const BATCH = 2000;
/** What the first put of a name gets on a new volume. */
const NO_PARENT = makeVersion(0, Buffer.alloc(5, 0xff));
const { volume, node } = JSON.parse(process.argv[2]);
const host = systemHost();
/** The newest version of each name that is to be written again. */
const versions = new Map();
let [catalog, blobs, ledger] = [];

async function storeBlob(name, content) {
  const writtenAtMicros = Date.now() * 1000;
  const version = makeVersion(writtenAtMicros, host.randomBytes(5));
  const row = { space: 'object', name, version, writtenAtMicros, metadata: {}, tenure: 0 };
  row.parent = versions.get(name) ?? NO_PARENT;
  if (content === undefined) return { ...row, deleted: true, sizeBytes: 0, sha256: '', blobs: [] };
  const [key, bytes] = [host.randomBytes(32), Buffer.from(content)];
  const sha256 = createHash('sha256').update(bytes).digest('hex');
  const sizeBytes = bytes.length;
  Object.assign(row, { deleted: false, sizeBytes, sha256, blobs: [{ key: key.toString('hex'), sizeBytes }] });
  await blobs.put(key, bytes, { note: encodeRow(row) });
  return row;
}

serve({
  async verify() {
    await Verifier.open({ host, volume, node });
  },

  async open() {
    ledger = await openLedger(host, volume);
    catalog = await Catalog.open({ host, volume, ledger });
    // Filling is not measured, and rare checkpoints make it several times faster.
    blobs = await HashstoreEngine.open({ host, volume, ledger, tuning: { checkpointRecords: 500_000 } });
  },

  async write({ prefix, count, restored }, state) {
    for (let first = 0; first < count; first += BATCH) {
      const numbers = Array.from({ length: Math.min(BATCH, count - first) }, (_, index) => first + index);
      const rows = await Promise.all(
        numbers.map((number) => storeBlob(nameOf(prefix, number), contentOf(prefix, number, state))),
      );
      await catalog.put(rows);
      if (restored) for (const { name, version } of rows) versions.set(name, version);
    }
  },

  async close() {
    await catalog.flush();
    await catalog.merge();
    for (const part of [blobs, catalog]) await part.close();
    while ((await ledger.awaitingUnlinkBytes()) > 0) await sleep(100);
    await ledger.close();
  },
});
