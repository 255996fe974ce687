// One fault at a time, on whatever the storm has left. With nothing else going wrong, no request may fail, and
// what takes a storm's luck to reach is reached every time. The checkers judge these requests like any others.

import assert from 'node:assert/strict';
import { DAY_MS } from '../../common/async/clock.js';
import { HANDLED_REQUESTS } from '../../common/resource/status.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import { CHUNK_BYTES } from '../../node/replication/limits.js';
import type { BucketClients } from './bucket-clients.js';
import { BUCKET_DRILLS } from './bucket-drills.js';
import type { Clients } from './clients.js';
import { damageBookmark, limitDisk, putBack, rot } from './disk-faults.js';
import { PAST_DRILLS } from './past-drills.js';
import type { SimulatedCluster } from './simulated-cluster.js';
import type { SimulatedNode } from './simulated-node.js';

/** Long enough for every node to begin and end a round of repair. */
const ROUND_MS = 32_000;
/** An owner that missed the end of a download keeps its files until the lease has run out. */
const LEASE_MS = 32_000;

interface Ground {
  cluster: SimulatedCluster;
  clients: Clients;
  buckets: BucketClients;
  /** The node to harm, and another if there is one. */
  node: SimulatedNode;
  peer: SimulatedNode;
  settle(): Promise<void>;
  /** Changes the retention, and waits until that is in force. */
  retain(policy: string, trashDays: number): Promise<void>;
}

export interface Drill {
  leastCopies?: number;
  run(ground: Ground): Promise<void>;
}

export const DRILLS: Record<string, Drill> = {
  ...BUCKET_DRILLS,
  ...PAST_DRILLS,

  'a restore meets lost bytes': {
    async run({ cluster, clients, retain }) {
      await retain('versions = 1', 7);
      const [lost, sound] = [clients.newName('object'), clients.newName('object')];
      const row = await clients.put(lost);
      await clients.put(sound);
      await cluster.world.time.sleep(100);
      for (const owner of clients.harm.ownersOf(lost.address)) await rot(clients, owner, lost, row!.sha256);
      await clients.get(lost);
      await cluster.world.time.sleep(100);
      for (const name of [lost, sound]) await clients.delete(name);
      await cluster.requestRestore()();
      assert.ok(await clients.get(sound), 'a lost blob keeps a restore from the others');
      const named = cluster.serving.flatMap(({ report }) => report?.restored?.lost?.examples ?? []);
      assert.ok(named.join().includes(lost.address.name), 'the restore does not name what is lost');
    },
  },

  'a delete goes through a wrong clock': {
    async run({ cluster, clients, node, retain }) {
      const { random, time } = cluster.world;
      await retain('versions = 1', 7);
      const skewMs = random.pick([120_000, 30 * DAY_MS]);
      const since = random.pick([undefined, time.nowMs() - 2000]);
      const names = [1, -1].map((sign) => ({ name: clients.newName('object'), sign }));
      for (const { name, sign } of names) {
        await clients.put(name);
        const setRight = clients.harm.setClock(node, sign * skewMs);
        await clients.delete(name, { node });
        setRight();
      }
      await cluster.requestRestore(since)();
      for (const { name } of names) await clients.get(name);
    },
  },

  'a restore reaches back beyond the trash': {
    async run({ cluster, clients, retain }) {
      const { time, random } = cluster.world;
      await retain('any(versions = 1, ttl = 30d)', 7);
      const names = [25, 10].map((days) => ({ name: clients.newName('object'), days }));
      for (const { name, days } of names) {
        await clients.put(name);
        await clients.delete(name);
        time.epochMs += days * DAY_MS;
      }
      await cluster.compact();
      await cluster.requestRestore(time.nowMs() - random.pick([5, 20, 60]) * DAY_MS)();
      for (const { name } of names) await clients.get(name);
    },
  },

  'two restores pass while a node is away': {
    async run({ cluster, clients, node, peer, retain, settle }) {
      const { time } = cluster.world;
      // With one copy, nobody else can restore in the node's place.
      if (cluster.world.random.chance(0.5)) cluster.edit((spec) => (spec.replicationFactor = 1));
      await retain('versions = 1', 7);
      const name = clients.newName('piece', node);
      await clients.put(name);
      await clients.delete(name);
      await time.sleep(2000);
      const resume = node.stop();
      for (const sinceMs of node === peer ? [] : [undefined, time.nowMs()]) {
        const { number } = cluster.status!.restore;
        cluster.requestRestore(sinceMs);
        await time.eventually(() =>
          assert.ok(cluster.status!.restore.number > number, 'a restore does not begin'),
        );
      }
      resume();
      await settle();
      await clients.get(name);
    },
  },

  'an old restore request is applied again': {
    async run({ cluster, clients, retain, settle }) {
      const { time } = cluster.world;
      await retain('versions = 1', 7);
      const requestedAt = formatTimestamp(time.nowMs());
      for (let count = 0; count <= HANDLED_REQUESTS; count++) await cluster.requestRestore()();
      const name = clients.newName('object');
      await clients.put(name);
      await clients.delete(name);
      cluster.edit((spec) => (spec.restore = { requestedAt }));
      await settle();
      await clients.get(name);
    },
  },

  'what is shared is deleted': {
    async run({ cluster, clients, retain }) {
      const { random } = cluster.world;
      await retain(random.pick(['versions = 1', 'all()']), random.pick([0, 7]));
      const [replaced, undeleted] = [clients.newName('object'), clients.newName('object')];
      for (const name of [replaced, undeleted]) {
        await clients.put(name);
        await clients.share(name);
        await clients.delete(name);
      }
      await clients.undelete(undeleted);
      await cluster.compact();
      await clients.put(replaced);
      for (const name of [replaced, undeleted]) await clients.follow(name, name.links[0]!);
    },
  },

  'a download outlasts its version': {
    async run({ cluster, clients, retain }) {
      await retain('versions = 1', 0);
      const name = clients.newName('object');
      await clients.put(name, clients.content(2 * CHUNK_BYTES));
      await clients.get(name, undefined, async () => {
        await clients.put(name);
        await cluster.compact();
      });
    },
  },

  'a volume returns with what was collected since': {
    leastCopies: 3,
    async run({ cluster, clients, node, retain, settle }) {
      const { network, random, time } = cluster.world;
      await retain('versions = 1', 0);
      const name = clients.newName('object', node);
      await clients.put(name);
      // A volume that has sealed the delete without having it looks newer than it is.
      const sealed = random.chance(0.5);
      await (sealed ? cluster.compact() : time.sleep(100));
      if (sealed)
        network.intercept = (from, to, call) =>
          from === node.name || (to === node.name && call !== 'standing' && call !== 'digests');
      let snapshot = node.snapshot();
      await clients.delete(name, { node: cluster.serving.find((other) => other !== node) });
      if (sealed) {
        await time.sleep(ROUND_MS);
        snapshot = node.snapshot();
        network.intercept = () => false;
        node.kill('writer');
        await time.sleep(2000);
      }
      await cluster.compact();
      const hanging = clients.harm.ownersOf(name.address).find((owner) => owner !== node)!;
      const caughtUp = await putBack(clients, node, snapshot);
      network.cutOff.add(hanging.name);
      clients.stormy = true;
      while (!node.writer) await time.sleep(10);
      for (let look = 0; look < 2; look++)
        await Promise.all([clients.get(name, node), clients.list(name, node)]);
      network.cutOff.clear();
      await caughtUp();
      await settle();
      clients.stormy = false;
    },
  },

  'a disk stays full': {
    leastCopies: 3,
    async run({ cluster, clients, node, retain }) {
      await retain('versions = 1', 0);
      // An error of the storm is reported for a minute, and would hide that the disk is full.
      await cluster.world.time.eventually(() => assert.equal(node.report?.disk, undefined));
      const makeRoom = limitDisk(clients, node, 1_000_000);
      await cluster.world.time.sleep(1100);
      const names = Array.from({ length: 17 }, () => clients.newName('object', node));
      for (const [index, name] of names.entries())
        await clients.put(name, clients.content(index < 8 ? 100_000 : 25_000));
      await expectSickDisk(cluster, node, 'full');
      const [kept, ...deleted] = names.reverse();
      for (const name of deleted) await clients.delete(name);
      await cluster.compact();
      const marks = deleted.map(({ contents }) => [...contents.values()][0]!.subarray(0, 16));
      await cluster.world.time.eventually(() => {
        for (const { disk, name } of cluster.serving) {
          const files = [...disk.files().values()];
          assert.ok(
            !marks.some((mark) => files.some((bytes) => bytes.includes(mark))),
            `${name} frees no space`,
          );
        }
      }, LEASE_MS);
      await clients.get(kept!, node);
      makeRoom();
    },
  },

  'a disk is slow': {
    leastCopies: 3,
    async run({ cluster, clients, node, peer }) {
      const { time } = cluster.world;
      node.diskDelayMs = 400;
      const startedAtMs = time.elapsedMs;
      for (const paddingBytes of [3 * CHUNK_BYTES, 100, 100, 100])
        await clients.put(clients.newName('object', node), clients.content(paddingBytes), { node: peer });
      const tookMs = time.elapsedMs - startedAtMs;
      assert.ok(tookMs < 2 * node.diskDelayMs, `one slow disk makes four puts take ${tookMs} ms`);
      await expectSickDisk(cluster, node, 'slow');
      node.diskDelayMs = 0;
    },
  },

  'a disk is read-only': {
    leastCopies: 3,
    async run({ cluster, clients, node }) {
      node.readOnly = true;
      const name = clients.newName('object', node);
      await clients.put(name, undefined, { node });
      await expectSickDisk(cluster, node, 'readOnly');
      await clients.get(name, node);
      node.readOnly = false;
    },
  },

  'the scrub loses its place': {
    async run({ cluster, clients, node }) {
      const { time } = cluster.world;
      const name = clients.newName('object', node);
      const row = await clients.put(name);
      await time.sleep(100);
      await rot(clients, node, name, row!.sha256);
      assert.ok(damageBookmark(node, 'scrub'));
      await time.eventually(() => {
        assert.ok(node.report?.damagedBookmarks?.includes('scrub'), 'a damaged bookmark is not reported');
        assert.ok(node.writer!.counters.healedBlobs + node.report!.damage.count > 0, 'the scrub has ended');
      }, 60_000);
      // What could not be mended is listed in a bookmark of its own, and the next scrub finds it again.
      await time.sleep(100);
      if (!damageBookmark(node, 'damage')) return;
      await time.eventually(
        () =>
          assert.ok(node.report?.damagedBookmarks?.includes('damage'), 'a damaged bookmark is not reported'),
        60_000,
      );
    },
  },

  'an owner stays away': {
    leastCopies: 3,
    async run({ cluster, clients, node, peer, settle }) {
      const { time } = cluster.world;
      // A job or a scrub would scan too.
      cluster.edit((spec) => (spec.compaction.suspend = true));
      await settle();
      // So many rows in one partition make the node compare it by finer digests when it returns.
      const name = clients.newName('object', node);
      for (let count = 0; count < 36; count++) await clients.put(name);
      const resume = node.stop();
      await clients.put(name);
      await time.sleep(2 * ROUND_MS);
      const { catalog } = clients.harm.ownersOf(name.address).find((owner) => owner !== node)!.writer!;
      const scan = catalog.scan.bind(catalog);
      let scanned = 0;
      catalog.scan = async function* (options) {
        for await (const rows of scan(options)) {
          scanned += rows.filter((row) => row.name === name.address.name).length;
          yield rows;
        }
      };
      await clients.put(clients.newName('object', node), undefined, { node: peer });
      await time.sleep(ROUND_MS);
      catalog.scan = scan;
      assert.equal(scanned, 0, 'repair scans again what it has compared, while an owner is away');
      resume();
    },
  },
};

function expectSickDisk(cluster: SimulatedCluster, node: SimulatedNode, state: string) {
  return cluster.world.time.eventually(() => {
    assert.equal(node.report?.disk?.state, state, `${node.name} does not report that its disk is ${state}`);
    const { message } = cluster.status!.nodes.find(({ name }) => name === node.name)!;
    assert.ok(
      message?.includes(node.report.disk.detail),
      `the status hides that ${node.name}'s disk is ${state}`,
    );
  }, 90_000);
}
