import { expect, test } from 'vitest';
import { ownersOf, partitionOf, PARTITIONS } from '../../../../common/layout.js';
import { ownedRowsOf } from '../../../simulation/audit.js';
import { names, object, story } from '../../../simulation/story.js';

const NAMES = names(60);

function copiesOf(nodes: number, replicationFactor: number) {
  return Array.from({ length: PARTITIONS }, (_, at) => ownersOf({ nodes, replicationFactor }, at));
}

test.each([1, 2, 3, 4, 5])(
  'with %i copies, one more node takes its share and little else moves',
  (copies) => {
    for (let nodes = copies + 1; nodes <= 12; nodes++) {
      const [before, after] = [copiesOf(nodes - 1, copies), copiesOf(nodes, copies)];
      const mean = (PARTITIONS * copies) / nodes;
      const moved = after.flatMap((owners, at) => owners.filter((node) => !before[at]!.includes(node)));
      expect(moved.length).toBeLessThanOrEqual(1.2 * mean);
      for (let node = 0; node < nodes; node++) {
        expect(Math.abs(after.flat().filter((owner) => owner === node).length / mean - 1)).toBeLessThan(0.15);
      }
    }
  },
);

test(
  "scaling copies only the new node's share, and frees it where it was",
  story({ gc: { policy: 'versions = 1', trashDays: 0 } }, async ({ cluster, putAll, missing, space }) => {
    await putAll(NAMES);
    const liveBytes = async () =>
      (await Promise.all(cluster.serving.map((_, at) => space(at)))).reduce(
        (sum, one) => sum + one.liveBytes,
        0,
      );
    await cluster.compact();
    const before = await liveBytes();
    cluster.edit((spec) => (spec.nodes = 4));
    await cluster.settled();
    const copied = cluster.serving.map(({ writer }) => writer!.counters.repairedRows);
    expect(copied).toEqual([0, 0, 0, (await ownedRowsOf(cluster.nodes[3]!)).length]);
    await cluster.compact();
    expect(await liveBytes()).toBe(before);
    expect(await missing(NAMES, 3)).toEqual([]);
  }),
);

test(
  'trash moves with the data, stays hidden, and can be restored from its new owners',
  story({ nodes: 1 }, async ({ cluster, via, putAll, missing, get }) => {
    cluster.edit((spec) => (spec.replicationFactor = 1));
    await putAll(NAMES);
    await Promise.all(NAMES.map((name) => via().delete(object(name))));
    await cluster.compact();
    for (const nodes of [4, 2]) {
      cluster.edit((spec) => (spec.nodes = nodes));
      await cluster.settled();
    }
    expect(new Set(await Promise.all(NAMES.map((name) => get(name))))).toEqual(new Set(['gone']));
    await cluster.restore();
    expect(await missing(NAMES)).toEqual([]);
  }),
);

test(
  'a volume kept from an earlier scale-down does not bring deleted data back',
  story(
    { nodes: 5, gc: { policy: 'versions = 1', trashDays: 0 } },
    async ({ cluster, via, putAll, sleep }) => {
      await putAll(NAMES);
      cluster.edit((spec) => (spec.nodes = 3));
      await cluster.settled();
      await Promise.all(NAMES.map((name) => via().delete(object(name))));
      await cluster.compact();
      cluster.edit((spec) => (spec.nodes = 5));
      await cluster.settled();
      await sleep(40_000);
      for (const node of cluster.serving) expect(await ownedRowsOf(node)).toEqual([]);
      expect((await via(4).list('object', { limit: 100 })).rows).toEqual([]);
    },
  ),
);

test(
  'a node that is gone for good can be scaled away',
  story({ nodes: 4 }, async ({ cluster, node, putAll, missing }) => {
    await putAll(NAMES);
    node(3).stop();
    cluster.edit((spec) => (spec.nodes = 3));
    await cluster.settled();
    node(2).stop();
    expect(await missing(NAMES)).toEqual([]);
  }),
);

test(
  'a node that is gone for good can be scaled away though it had the last good copy of something',
  story({ nodes: 4 }, async ({ cluster, node, putAll, missing, rot }) => {
    await putAll(NAMES);
    await cluster.compact();
    const ownersOfName = (name: string) => ownersOf({ nodes: 4, replicationFactor: 3 }, partitionOf(name));
    const lost = NAMES.slice(10).find((name) => ownersOfName(name).includes(3))!;
    for (const owner of ownersOfName(lost)) if (owner !== 3) rot(owner, `content of ${lost}`);
    node(3).stop();
    cluster.edit((spec) => (spec.nodes = 3));
    await cluster.world.time.eventually(() => expect(cluster.status.layout?.current.nodes).toBe(3));
    expect(await missing(NAMES)).toEqual([lost]);
  }),
);
