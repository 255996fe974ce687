// The verifier beside a writer with a bug, and fsck, on the real processes of one node.

import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { sharedCluster } from '../support/local-cluster.js';
import { conditionIs } from '../support/test-cluster.js';

const cluster = sharedCluster({
  spec: { gc: { policy: 'versions = 1', trashDays: 0 } },
  env: { NODE_OPTIONS: `--import=${new URL('../support/faulty-writer.js', import.meta.url).href}` },
});
const stored = new Map<string, string>();
const urlOf = (name: string) => `${cluster.urls(1)[0]}/v1/objects/${encodeURIComponent(name)}`;
const setFault = (fault: string) => writeFileSync(join(cluster.folder, 'fault'), fault);
const dataFiles = () =>
  [...cluster.files(0).keys()].filter((path) => /\/(catalog|hashstore)\/.*(?<!\.tmp)$/.test(path));

/** Leaves an old version for the next job to drop. */
async function overwrite(name: string) {
  for (const body of [`an old ${name}`, `the precious ${name}`]) {
    expect((await fetch(urlOf(name), { method: 'PUT', body })).status).toBe(201);
    stored.set(name, body);
  }
}

async function expectNothingLost() {
  for (const [name, body] of stored) expect(await (await fetch(urlOf(name))).text()).toBe(body);
}

test.each([
  ['drops a row', /was dropped, but the policy retains it/],
  ['invents a row', /was invented/],
  ['drops a blob', /blob [0-9a-f]{64}/],
  ['damages bytes', /checksum/],
])('a writer that %s is rejected, GCVerified says why, and nothing is lost', async (fault, reason) => {
  await overwrite(fault);
  setFault(fault);
  await expect(cluster.command('compact', '--wait')).rejects.toThrow(reason);
  const { message } = await conditionIs(cluster, 'GCVerified', 'False');
  expect(message).toMatch(reason);
  expect(message).toContain('demo-0');
  expect(readFileSync(join(cluster.volume(0), 'verifier/audit.log'), 'utf8')).toMatch(reason);
  await expectNothingLost();

  setFault('');
  await cluster.command('compact', '--wait');
  await conditionIs(cluster, 'GCVerified', 'True');
  await expectNothingLost();
});

test('with the verifier stopped no data file is unlinked, and writes go on', async () => {
  await overwrite('before');
  const before = dataFiles();
  await cluster.holdVerifier(0, async () => {
    await cluster.command('compact');
    await expect
      .poll(
        () => readdirSync(join(cluster.volume(0), 'receipts')).filter((name) => name.endsWith('.released')),
        { timeout: 60_000 },
      )
      .not.toEqual([]);
    for (let index = 0; index < 50; index++) await overwrite(`meanwhile ${index}`);
    await expectNothingLost();
    expect(dataFiles()).toEqual(expect.arrayContaining(before));
  });
  await cluster.command('compact', '--wait');
  expect(dataFiles()).not.toEqual(expect.arrayContaining(before));
  await expectNothingLost();
});

test('fsck refuses a running node, and rebuilds the catalog and the tables of a stopped one from its logs', async () => {
  await overwrite('for fsck');
  const fsck = (...flags: string[]) => cluster.run(['fsck', cluster.volume(0), ...flags]);
  expect(await fsck()).toMatchObject({ code: 1, stderr: expect.stringContaining('stop the node first') });
  expect(await cluster.run(['fsck', cluster.data])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('DIR/NAME-0'),
  });
  await cluster.down();
  expect(await fsck()).toMatchObject({ code: 0, stdout: expect.stringContaining('no problems') });

  for (const path of dataFiles()) if (path.includes('table')) rmSync(path);
  rmSync(join(cluster.volume(0), 'catalog'), { recursive: true });
  expect(await fsck()).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('catalog/manifest: it is missing'),
  });
  expect(await fsck('--repair')).toMatchObject({ code: 0, stdout: expect.stringContaining('only owner') });
  expect(JSON.parse((await fsck('-o', 'json')).stdout)).toMatchObject({ findings: [] });

  await cluster.up();
  await cluster.command('compact', '--wait');
  await expectNothingLost();
});
