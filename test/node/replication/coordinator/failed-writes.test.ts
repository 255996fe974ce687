// A write that failed may still lie on an owner. The next write that succeeds must keep it from taking effect.

import { expect, test } from 'vitest';
import { ownersOf, partitionOf } from '../../../../common/layout.js';
import { CHUNK_BYTES } from '../../../../node/replication/limits.js';
import { bodyOf, readContent, sha256Of } from '../../../simulation/clients.js';
import { SimulatedCluster } from '../../../simulation/simulated-cluster.js';
import { names, object, story } from '../../../simulation/story.js';
import { World } from '../../../simulation/world.js';

const KEY = sha256Of('key');
const piece = { space: 'piece', name: KEY } as const;
const text = (content: string) => bodyOf(Buffer.from(content));

/** Leaves the write on the first node alone, and keeps that node down during the next. */
async function afterFailed({ world, node, recover }, failing, next) {
  world.network.intercept = (_from, _to, call) => call === 'write' || call === 'standing';
  await expect(failing()).rejects.toMatchObject({ kind: 'unavailable' });
  const resume = node(0).stop();
  world.network.intercept = () => false;
  await next();
  resume();
  await recover();
}

test.each([
  ['a put of the same small piece', 10, (via, bytes) => via.putPiece(KEY, bodyOf(bytes))],
  ['a put of the same large piece', 2 * CHUNK_BYTES, (via, bytes) => via.putPiece(KEY, bodyOf(bytes))],
  ['an undelete', 10, (via) => via.undelete(piece)],
])('%s defeats a failed delete, though it finds nothing to do', (_, size, write) =>
  story({}, async (story) => {
    const { via, world, sleep } = story;
    const bytes = world.random.bytes(size);
    await via().putPiece(KEY, bodyOf(bytes));
    await sleep(100);
    await afterFailed(
      story,
      () => via().delete(piece),
      () => write(via(1), bytes),
    );
    for (const at of [0, 1, 2]) expect((await readContent(via(at), piece)).equals(bytes)).toBe(true);
  })(),
);

test(
  'a lock that was perhaps taken is released for good by a conditional delete that finds none',
  story({}, async (story) => {
    const { via, get } = story;
    await afterFailed(
      story,
      () => via().putObject('lock', text('mine'), { condition: { ifNoneMatch: '*' } }),
      () =>
        expect(via(1).delete(object('lock'), { ifMatch: [sha256Of('mine')] })).rejects.toMatchObject({
          kind: 'preconditionFailed',
        }),
    );
    for (const at of [0, 1, 2]) expect(await get('lock', at)).toBe('gone');
  }),
);

test(
  'a write through a node that is no owner gets its turn while ballots are ahead of the clocks',
  story({ nodes: 4 }, async ({ cluster, node, put, recover, world }) => {
    const owners = (name: string) => ownersOf({ nodes: 4, replicationFactor: 3 }, partitionOf(name));
    const name = names(20).find((name) => !owners(name).includes(3))!;
    // Its seal then starts at its ceiling.
    node(0).stop()();
    await recover();
    world.network.maxDelayMs = 2;
    let waiting = true;
    let rivalWrites = 0;
    const rival = (async () => {
      while (waiting) await put(name, `rival ${rivalWrites++}`);
    })();
    for (let turn = 0; turn < 5; turn++) await put(name, 'mine', 3).finally(() => (waiting = turn < 4));
    await rival;
    expect(rivalWrites).toBeGreaterThan(0);
    expect(cluster.nodes[3]!.writer!.counters.writeConflicts).toBeLessThan(50);
  }),
);

test('a put that straddles the rise of the feature level is not lost to a conditional one', () => {
  const world = new World(1);
  const cluster = new SimulatedCluster(world, { nodes: 3, compaction: { suspend: true } });
  let upgraded = false;
  cluster.onNode = (node) => {
    const { send } = node;
    node.send = (report) => send(upgraded ? report : { ...report, maxFeatureLevel: undefined });
  };
  return world.time.run(async () => {
    await cluster.settled();
    const via = (ordinal: number) => cluster.nodes[ordinal]!.writer!.coordinator;
    await via(0).putObject('a', text('old'));
    let deliver!: () => void;
    const delivered = new Promise<void>((resolve) => (deliver = resolve));
    for (const { writer } of cluster.nodes.slice(1)) {
      const answer = writer!.answer.bind(writer);
      writer!.answer = async (packet) => {
        const { name, version } = packet.message as { name: string; version: number };
        if (name === 'write' && version === 1) await delivered;
        return answer(packet);
      };
    }
    world.network.intercept = (_from, to, call) =>
      call === 'standing' || (to === 'demo-0' && call === 'prepare');
    const plain = via(0).putObject('a', text('plain'));
    await world.time.sleep(50);
    upgraded = true;
    await world.time.eventually(() => expect(cluster.status.featureLevel).toBe(2));
    await world.time.sleep(300);
    await via(1).putObject('a', text('conditional'), { condition: { ifMatch: [sha256Of('old')] } });
    deliver();
    await plain;
    expect(String(await readContent(via(2), object('a')))).toBe('plain');
  });
});
