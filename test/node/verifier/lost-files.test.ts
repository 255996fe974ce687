// Jobs on a volume whose manifests have lost or misdescribe a file, or that overlook rows.

import { expect, test } from 'vitest';
import { type Manifest, pathOf, readManifest, writeManifest } from '../../../node/catalog/manifest.js';
import { fsck } from '../../../node/fsck/fsck.js';
import * as hashstore from '../../../node/hashstore/manifest.js';
import { GcHarness, VOLUME } from '../../support/gc-harness.js';
import { SoleNode } from '../../support/sole-node.js';

/** A stopped node with one row in a table, and one in a write-ahead log. */
async function stoppedNode() {
  const rig = await GcHarness.start({ policy: 'versions = 1', trashDays: 0 });
  const inTable = await rig.put('a');
  await rig.put('b');
  await rig.collect();
  const inLog = await rig.put('c');
  await rig.stop();
  const { fs } = rig.host();
  return { rig, fs, inTable, inLog, manifest: (await readManifest(fs, VOLUME))! };
}

async function expectRejection(rig: GcHarness, reason: string) {
  await rig.startJob();
  expect(await rig.jobEnded()).toMatchObject({ state: 'rejected', detail: expect.stringContaining(reason) });
}

test.each(['table', 'wal'] as const)(
  'a %s that left the manifest without a receipt stops every job, until a person removes it',
  async (kind) => {
    const { rig, fs, inTable, inLog, manifest } = await stoppedNode();
    const { levels, firstLog } = manifest;
    const [edit, number, row]: [Partial<Manifest>, number, typeof inLog] =
      kind === 'table'
        ? [{ levels: [[]] }, levels.flat()[0]!.number, inTable]
        : [{ firstLog: firstLog + 1 }, firstLog, inLog];
    await writeManifest(fs, VOLUME, { ...manifest, ...edit });
    await rig.restart();
    for (let job = 0; job < 2; job++) await expectRejection(rig, pathOf(kind, number));
    expect(await rig.blobOf(row)).toBe('live');

    await fs.unlink(`${VOLUME}/${pathOf(kind, number)}`);
    await rig.collect();
    expect(await rig.blobOf(row)).toBe('gone');
  },
);

test('fsck takes a table back that left the manifest, and GC then goes on', async () => {
  const node = await SoleNode.start({ policy: 'versions = 1', trashDays: 0 });
  await node.put('name');
  await node.collect();
  await node.stop();
  const { fs } = node.host();
  await writeManifest(fs, VOLUME, { ...(await readManifest(fs, VOLUME))!, levels: [[]] });
  await node.start();
  await node.startJob();
  expect((await node.jobEnded()).detail).toContain('Rebuild the manifest with fsck');
  await node.stop();

  await fs.unlink(`${VOLUME}/catalog/manifest`);
  await fsck(VOLUME, { repair: true, host: node.host() });
  await node.start();
  await node.collect();
  expect(await node.get('name')).toBe('the bytes of name');
});

test('a manifest that gives a table the wrong range of keys stops a job', async () => {
  const { rig, fs } = await stoppedNode();
  await rig.restart();
  await rig.upload('an orphan');
  await rig.verifier.close();
  await rig.startJob();
  await rig.staged('hashstore-gc');
  const current = (await readManifest(fs, VOLUME))!;
  const [table] = current.levels.flat();
  table!.lastKey = Buffer.from('elsewhere').toString('base64');
  await writeManifest(fs, VOLUME, current);
  await rig.startVerifier();
  expect((await rig.jobEnded()).detail).toContain('wrong range of keys');
});

test("the records of a log that the hashstore's manifest leaves out are not given up", async () => {
  const { rig, fs } = await stoppedNode();
  const manifest = (await hashstore.readManifest(fs, VOLUME))!;
  for (const store of manifest.stores) store.logs = [];
  await hashstore.writeManifest(fs, VOLUME, manifest);
  await rig.restart();
  await expectRejection(rig, 'was dropped, but is still referred to');
});

test('a tombstone is not dropped from above a value that is still in a write-ahead log', async () => {
  const rig = await GcHarness.start({ policy: 'versions = 1', trashDays: 0 });
  const value = await rig.upload('name');
  await rig.delete('name');
  await rig.verifier.close();
  await rig.startJob();
  await rig.staged('catalog-gc');
  await rig.catalog.put([value]);
  await rig.startVerifier();
  expect(await rig.jobEnded()).toMatchObject({ state: 'done' });
  expect([await rig.rows(), rig.verifier.report().rejection]).toEqual([[], undefined]);
});
