// A volume that is put back from a snapshot holds rows that were deleted and dropped since.

import { expect, test } from 'vitest';
import { ownersOf, partitionOf } from '../../../../common/layout.js';
import { ownedRowsOf } from '../../../simulation/audit.js';
import { VOLUME } from '../../../simulation/simulated-node.js';
import { names, object, story } from '../../../simulation/story.js';
import { SimulatedDisk } from '../../../support/simulated-file-system.js';

const NAMES = names(40);
const NO_TRASH = { gc: { policy: 'versions = 1', trashDays: 0 } };

test(
  'a volume put back from an old snapshot does not bring back what was deleted and dropped since',
  story(NO_TRASH, async ({ cluster, node, via, putAll, put, get, recover, missing, sleep }) => {
    await putAll([...NAMES, 'doomed']);
    await cluster.compact();
    const snapshot = await copyOf(node(2).disk);
    await via().delete(object('doomed'));
    await put('newer');
    await cluster.compact();
    node(2).swapDisk(snapshot);
    await recover();
    await sleep(40_000);
    for (const ordinal of [0, 1, 2]) {
      expect((await ownedRowsOf(node(ordinal))).map(({ name }) => name).sort()).toEqual(
        [...NAMES, 'newer'].sort(),
      );
      expect(await get('doomed', ordinal)).toBe('notFound');
    }
    expect(await missing([...NAMES, 'newer'], 2)).toEqual([]);
  }),
);

test.each([
  ['before the delete', false],
  ['after it was sealed, and before it had copied the delete', true],
])('a volume from %s serves and lists nothing deleted while a peer hangs', (_, sealed) =>
  story(NO_TRASH, async ({ cluster, node, via, put, get, recover, sleep, world }) => {
    await put('doomed');
    await cluster.compact();
    if (sealed) {
      world.network.intercept = (from, to, call) =>
        from === 'demo-2' || (to === 'demo-2' && call === 'write');
      await via().delete(object('doomed'));
      await sleep(45_000);
    }
    const snapshot = await copyOf(node(2).disk);
    world.network.intercept = () => false;
    await via().delete(object('doomed'));
    await sleep(45_000);
    await cluster.compact();
    expect(await get('doomed')).toBe('notFound');

    world.network.cutOff.add('demo-1');
    node(2).swapDisk(snapshot);
    while (!node(2).writer) await sleep(10);
    for (let look = 0; look < 4; look++) {
      const listing = via(2)
        .list('object', { limit: 9 })
        .then(
          ({ rows }) => rows,
          () => [],
        );
      expect(await get('doomed', 2)).toMatch(/notFound|unavailable/);
      expect(await listing).toEqual([]);
    }
    world.network.cutOff.clear();
    await recover();
    await sleep(40_000);
    for (const ordinal of [0, 1, 2]) expect(await get('doomed', ordinal)).toBe('notFound');
  })(),
);

test.each([2, 3])('with %i copies, a volume that has just come back does not outvote a delete', (nodes) =>
  story({ nodes }, async ({ node, via, put, get, sleep, world }) => {
    await put('doomed');
    await sleep(100);
    const snapshot = await copyOf(node(0).disk);
    const others = ownersOf({ nodes, replicationFactor: nodes }, partitionOf('doomed')).filter(Boolean);
    const missing = nodes === 3 ? `demo-${others[0]}` : undefined;
    // The node that the first would ask next misses the delete, and no repair runs.
    world.network.intercept = (_from, to, call) =>
      call === 'standing' || (to === missing && call === 'write');
    await via().delete(object('doomed'));
    node(0).swapDisk(snapshot);
    while (!node(0).writer) await sleep(10);
    for (let ordinal = 0; ordinal < nodes; ordinal++) expect(await get('doomed', ordinal)).toBe('gone');
  })(),
);

test.each([
  ['while the third node is away', true],
  ['with the third node up', false],
])('an empty volume takes nothing deleted from a volume of the past, %s', (_, away) =>
  story(NO_TRASH, async ({ cluster, node, via, put, get, recover, sleep, world }) => {
    await put('doomed');
    await cluster.compact();
    const snapshot = await copyOf(node(1).disk);
    await via().delete(object('doomed'));
    await cluster.compact();

    // The old volume does not learn that it is stale until the empty one has copied from it.
    world.network.intercept = (from, to) =>
      (from === 'demo-1' && to === 'demo-0') || (away && to === 'demo-0');
    node(1).swapDisk(snapshot);
    node(2).swapDisk(new SimulatedDisk());
    await sleep(45_000);
    world.network.intercept = () => false;
    await recover();
    await sleep(40_000);
    for (const ordinal of [0, 1, 2]) {
      expect(await ownedRowsOf(node(ordinal))).toEqual([]);
      expect(await get('doomed', ordinal)).toBe('notFound');
    }
  })(),
);

test(
  'what two volumes of the past acknowledge stays when they find that they are stale',
  story(NO_TRASH, async ({ cluster, node, via, putAll, put, get, recover, missing, sleep, world }) => {
    await putAll(['doomed', 'deleted later']);
    await cluster.compact();
    const snapshots = [await copyOf(node(1).disk), await copyOf(node(2).disk)];
    await via().delete(object('doomed'));
    await cluster.compact();

    world.network.cutOff.add('demo-0');
    node(1).swapDisk(snapshots[0]!);
    node(2).swapDisk(snapshots[1]!);
    await sleep(45_000);
    for (const name of NAMES) await put(name, undefined, 1);
    await via(1).delete(object('deleted later'));
    world.network.cutOff.clear();
    await recover();
    await sleep(70_000);
    await cluster.compact();
    for (const ordinal of [0, 1, 2]) {
      expect(await missing(NAMES, ordinal)).toEqual([]);
      expect(await get('doomed', ordinal)).toBe('notFound');
      expect(await get('deleted later', ordinal)).toMatch(/gone|notFound/);
    }
  }),
);

async function copyOf(disk: SimulatedDisk) {
  const copy = new SimulatedDisk();
  const fs = copy.mount();
  await fs.makeDirectory(VOLUME);
  for (const [path, bytes] of disk.files()) {
    await fs.makeDirectory(path.replace(/\/[^/]*$/, ''));
    await (await fs.open(path, 'create')).write([bytes], 0);
  }
  return copy;
}

test.each([1, 2, 3])(
  'a volume from the past that replays a restore undoes no later delete (seed %i)',
  (seed) =>
    story(
      { nodes: 2, gc: { policy: 'versions = 1', trashDays: 1 } },
      async ({ cluster, node, via, putAll, recover, missing, sleep, passDays }) => {
        const deleteAll = () => Promise.all(NAMES.map((name) => via().delete(object(name))));
        await putAll(NAMES);
        await deleteAll();
        await cluster.compact();
        const snapshot = await copyOf(node(1).disk);
        await cluster.restore();
        await deleteAll();
        await cluster.compact();
        passDays(3);
        await cluster.compact();

        // With its peer away, the old volume begins the restore. It finds that it is stale while its writes are held up.
        const resume = node(0).stop();
        node(1).swapDisk(snapshot);
        await sleep(seed * 1000);
        resume();
        await recover();
        await sleep(40_000);
        expect(await missing(NAMES)).toEqual(NAMES);
      },
      seed,
    )(),
);
