import { expect, test } from 'vitest';
import { systemClock } from '../../../common/async/clock.js';
import { silentLog } from '../../../common/logger.js';
import { Writer } from '../../../node/writer/writer.js';
import { SimulatedCluster } from '../../simulation/simulated-cluster.js';
import { VOLUME } from '../../simulation/simulated-node.js';
import { story } from '../../simulation/story.js';
import { SimulatedDisk } from '../../support/simulated-file-system.js';

function open(disk: SimulatedDisk, node: string) {
  const host = { fs: disk.mount(), clock: systemClock, log: silentLog, randomBytes: Buffer.alloc };
  return Writer.open({
    host,
    volume: VOLUME,
    node,
    network: { call: () => Promise.reject(new Error('unused')) },
  });
}

const contentOf = (disk: SimulatedDisk) =>
  [...disk.files()].map(([path, bytes]) => [path, bytes.toString('hex')]);

test(
  "a second writer, and another node's, are refused by name and change nothing",
  story({ nodes: 1 }, async ({ node, put }) => {
    await put('a');
    await expect(open(node(0).disk, 'demo-0')).rejects.toThrow('/volume is in use by another writer');
    node(0).stop();
    const before = contentOf(node(0).disk);
    await expect(open(node(0).disk, 'demo-1')).rejects.toThrow(
      '/volume is the volume of demo-0, not of demo-1',
    );
    expect(contentOf(node(0).disk)).toEqual(before);
  }),
);

test('a first start that is killed before its identity is durable, and a second that loses power, leave a volume that opens', async () => {
  const disk = new SimulatedDisk();
  let [renames, killed] = [0, false];
  disk.before = (operation, path) => {
    if (operation === 'rename' && path.includes('identity') && ++renames === 2) disk.cutPower();
    if (operation === 'syncDirectory' && renames === 1 && !killed) {
      killed = true;
      throw new Error('killed');
    }
  };
  await expect(open(disk, 'demo-0')).rejects.toThrow('killed');
  await expect(open(disk, 'demo-0')).rejects.toThrow('after the process died');
  const writer = await open(disk, 'demo-0');
  expect(writer.ready()).toBe(false);
  await writer.close();
});

test.each(['catalog', 'hashstore'])('a volume without its %s is not taken for an empty store', (engine) =>
  story({ nodes: 1 }, async ({ node, put }) => {
    await put('a');
    node(0).stop();
    const { disk } = node(0);
    for (const path of disk.files().keys()) if (path.includes(`/${engine}/`)) await disk.mount().unlink(path);
    await expect(open(disk, 'demo-0')).rejects.toThrow(`/volume has lost its ${engine}`);
  })(),
);

test(
  "another cluster's volume is named in the status, and neither votes nor spreads",
  story({}, async ({ node, put, get, world, condition, eventually, sleep }) => {
    const resumes = [0, 1, 2].map((ordinal) => node(ordinal).stop());
    const other = new SimulatedCluster(world, { nodes: 3 });
    await other.settled();
    await other.nodes[0]!.writer!.coordinator.createLink('foreign', {});
    other.killOperators();
    for (const stranger of other.nodes) stranger.stop();
    node(2).swapDisk(other.nodes[2]!.disk);
    for (const resume of resumes) resume();
    await eventually(() => expect(condition('Stalled').message).toMatch(/demo-2.*belongs to cluster/));
    await put('a');
    await sleep(40_000);
    expect(await get('a', 2)).toBe('unavailable');
    await expect(node(0).writer!.coordinator.find({ space: 'link', name: 'foreign' })).rejects.toThrow(
      'no such',
    );
  }),
);
