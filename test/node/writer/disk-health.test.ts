import { describe, expect, test } from 'vitest';
import type { SimulatedNode } from '../../simulation/simulated-node.js';
import { story } from '../../simulation/story.js';
import { diskError } from '../../support/simulated-file-system.js';

const diskOf = async (node: SimulatedNode) => (await node.writer!.report()).disk;

/** The result heals the disk. */
function fail(node: SimulatedNode, code: string, operations: RegExp, paths = /./) {
  node.beforeDiskCall = (operation, path) => {
    if (operations.test(operation) && paths.test(path)) throw diskError(code, path);
  };
  return () => void (node.beforeDiskCall = () => {});
}

function delay({ disk }: SimulatedNode, delayed: string, wait: () => Promise<unknown>) {
  const { before } = disk;
  disk.before = async (operation, path) => {
    if (operation === delayed) await wait();
    await before(operation, path);
  };
  return () => void (disk.before = before);
}

const CHANGES = /create|write|truncate|rename|unlink/;

describe.each([
  ['readOnly', 'EROFS', CHANGES, 'mount'],
  ['readOnly', 'EACCES', CHANGES, 'permissions'],
  ['failing', 'EIO', /sync/, 'replace the volume'],
  ['full', 'EDQUOT', /write/, 'storage.size'],
])('a disk that is %s with %s', (state, code, operations, advice) => {
  test(
    'is reported after one write, and the same writer takes writes once it is healthy again',
    story({ nodes: 1 }, async ({ node, put, get, eventually }) => {
      const { writer } = node(0);
      const heal = fail(node(0), code, operations);
      await expect(put('a')).rejects.toThrow();
      expect(await diskOf(node(0))).toEqual({ state, detail: expect.stringContaining(advice) });
      heal();
      await put('b');
      await eventually(async () => expect(await diskOf(node(0))).toBeUndefined());
      expect([await get('b'), node(0).writer === writer]).toEqual(['content of b', true]);
    }),
  );

  test(
    'is reported for as long as it lasts, and no longer, with no traffic at all',
    story({ nodes: 1 }, async ({ node, sleep }) => {
      await sleep(20_000);
      const heal = fail(node(0), code, operations);
      await sleep(35_000);
      for (let check = 0; check < 30; check++) {
        expect((await diskOf(node(0)))?.state).toBe(state);
        await sleep(3000);
      }
      heal();
      await sleep(65_000);
      expect(await diskOf(node(0))).toBeUndefined();
    }),
  );
});

test(
  'a read that fails counts against the disk, and a lack of file descriptors does not',
  story({ nodes: 1 }, async ({ node, put, get, sleep }) => {
    await put('a');
    fail(node(0), 'EMFILE', /open|create/);
    await sleep(40_000);
    expect(await diskOf(node(0))).toBeUndefined();
    fail(node(0), 'EIO', /read/);
    await get('a').catch(() => undefined);
    expect((await diskOf(node(0)))?.state).toBe('failing');
  }),
);

test(
  'a disk is full by the time that blobs are refused, and not long before',
  story({ nodes: 1 }, async ({ node, put, sleep }) => {
    const { disk } = node(0);
    disk.capacityBytes = 2 << 20;
    const fits = (name: string) => put(name, Buffer.alloc(20_000)).then(Boolean, () => false);
    let count = 0;
    while (await fits(`name-${count++}`)) {
      if (disk.usedBytes() < disk.capacityBytes * 0.7) expect(await diskOf(node(0))).toBeUndefined();
    }
    await sleep(60_000);
    expect(await diskOf(node(0))).toEqual({ state: 'full', detail: expect.stringContaining('storage.size') });
    disk.capacityBytes *= 2;
    await sleep(15_000);
    expect([await diskOf(node(0)), await fits('more')]).toEqual([undefined, true]);
  }),
);

test.each(['write', 'sync'])(
  'a disk whose every %s is slow is reported until it is fast again',
  (operation) =>
    story({ nodes: 1 }, async ({ node, sleep }) => {
      const heal = delay(node(0), operation, () => sleep(400));
      await sleep(60_000);
      expect(await diskOf(node(0))).toEqual({ state: 'slow', detail: expect.stringContaining('250 ms') });
      heal();
      await sleep(15_000);
      expect(await diskOf(node(0))).toBeUndefined();
    })(),
);

test(
  'one pause of the disk under many writes is not slowness',
  story({ nodes: 1 }, async ({ node, put, sleep }) => {
    const pause = sleep(3000);
    delay(node(0), 'write', () => pause);
    await Promise.all(Array.from({ length: 20 }, (_, index) => put(`name-${index}`, Buffer.alloc(300_000))));
    expect(await diskOf(node(0))).toBeUndefined();
  }),
);

test(
  'a disk that hangs is reported',
  story({ nodes: 1 }, async ({ node, sleep }) => {
    const hang = sleep(60_000);
    delay(node(0), 'sync', () => hang);
    await sleep(50_000);
    expect(await diskOf(node(0))).toEqual({ state: 'slow', detail: expect.stringContaining('not answered') });
    await sleep(20_000);
    expect(await diskOf(node(0))).toBeUndefined();
  }),
);

test.each([
  ['hangs', () => new Promise<never>(() => {}), undefined],
  ['fails', () => Promise.reject(diskError('EIO', 'statfs')), 'failing'],
])('reports go on with the last figures while measuring the volume %s', (_, measure, state) =>
  story({ nodes: 1 }, async ({ node, recover, sleep, cluster }) => {
    const { disk } = node(0);
    const mount = disk.mount.bind(disk);
    let broken = false;
    disk.mount = () => {
      const fs = mount();
      return { ...fs, space: (path) => (broken ? measure() : fs.space(path)) };
    };
    node(0).kill();
    await recover();
    broken = true;
    await sleep(20_000);
    const report = await node(0).writer!.report();
    expect([report.space.freeBytes > 0, report.disk?.state]).toEqual([true, state]);
    expect(cluster.status.nodes[0]!.ready).toBe(true);
  })(),
);

test(
  "a damaged bookmark of GC is named in the writer's report",
  story({ nodes: 1 }, async ({ node, recover }) => {
    const resume = node(0).stop();
    const file = await node(0).disk.mount().open('/volume/gc', 'create');
    await file.write([Buffer.from('rotten')], 0);
    resume();
    await recover();
    expect((await node(0).writer!.report()).damagedBookmarks).toEqual(['gc']);
  }),
);

test(
  'a background worker that keeps failing can be told from the others',
  story({ nodes: 1 }, async ({ node, sleep, passDays }) => {
    const failing = () => [...node(0).writer!.tasks].filter(({ failure }) => failure).map(({ name }) => name);
    const heal = fail(node(0), 'EINVAL', /create/, /scrub/);
    passDays(8);
    await sleep(10_000);
    expect(failing()).toEqual(['scrub']);
    heal();
    await sleep(10_000);
    expect(failing()).toEqual([]);
  }),
);
