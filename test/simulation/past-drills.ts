// The drills of rules by prefix, and of going back in time.

import assert from 'node:assert/strict';
import { DAY_MS } from '../../common/async/clock.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import type { Drill } from './drills.js';

export const PAST_DRILLS: Record<string, Drill> = {
  'one folder is to keep more, and another less': {
    async run({ cluster, clients, settle }) {
      for (const [outer, inner] of [
        ['all()', 'versions = 1'],
        ['versions = 1', 'all()'],
      ] as const) {
        const rules = [
          { prefix: 'r/', policy: outer },
          { prefix: 'r/s/', policy: inner },
        ];
        cluster.edit((spec) => (spec.gc = { policy: 'versions = 2', rules, trashDays: 0 }));
        await settle();
      }
      const names = ['r/', 'r/s/', 'rs/'].map((folder) => clients.newName('object', undefined, folder));
      for (const name of [...names, ...names, ...names]) await clients.put(name);
      await cluster.compact();
      const { coordinator } = cluster.serving[0]!.writer!;
      const kept = await Promise.all(
        names.map(({ address }) => coordinator.versions(address.name, { limit: 9 })),
      );
      assert.deepEqual(
        kept.map(({ rows }) => rows.length),
        [1, 3, 2],
        'a name does not follow the rule of its longest prefix',
      );
    },
  },

  'a folder goes back after days of collection': {
    async run({ cluster, clients, retain }) {
      const { random, time } = cluster.world;
      const { runs } = clients;
      await retain('versions = 1', random.pick([0, 1, 1]));
      const names = ['p/', 'p/', 'p/q/', 'pq/'].map((folder) => clients.newName('object', undefined, folder));
      const times: number[] = [];
      for (let round = 0; round < 3; round++) {
        for (const name of names)
          await (round > 0 && random.chance(0.3) ? clients.delete(name) : clients.put(name));
        if (round > 0) await cluster.compact();
        times.push(time.nowMs());
        await time.sleep(10);
        time.epochMs += round < 2 ? 2 * DAY_MS : 0;
      }
      for (const timeMs of times) for (const name of names) await clients.getAsOf(name, timeMs);
      // The second restore undoes the first.
      for (const toMs of [random.pick(times), time.nowMs()]) {
        const restore = { prefix: 'p/', to: formatTimestamp(toMs), exact: random.chance(0.7) };
        const isTooOld = () => toMs < Date.parse(cluster.status!.restore.keptSince!);
        const wasTooOld = isTooOld();
        const { result, message } = await runs.ended(runs.add({ restore }));
        const doubted = result !== 'done' || message!.includes('may be incomplete');
        if (doubted) assert.ok(isTooOld(), `a restore doubts what is kept: ${message}`);
        if (wasTooOld)
          assert.ok(restore.exact ? result === 'failed' : doubted, 'a restore ignores keptSince');
        for (const name of names) await clients.get(name);
      }
    },
  },

  'clients write while their folder goes back': {
    async run({ cluster, clients, retain }) {
      const { random, time } = cluster.world;
      const { runs } = clients;
      await retain('versions = 1', 7);
      const names = Array.from({ length: 6 }, () => clients.newName('object', undefined, 'w/'));
      for (const name of names) await clients.put(name);
      const to = formatTimestamp(time.nowMs());
      await time.sleep(10);
      for (const name of names) await clients.put(name);
      const run = runs.add({ restore: { prefix: 'w/', to } });
      while (!runs.isFenced(run)) await time.sleep(1);
      await Promise.all(names.map((name) => time.sleep(random.below(30)).then(() => clients.put(name))));
      await runs.ended(run);
      for (const name of names) await clients.get(name);
    },
  },

  'the writer of a restore is cut off, and returns after its end': {
    leastCopies: 3,
    async run({ cluster, clients, retain }) {
      const { network, time } = cluster.world;
      const { runs } = clients;
      await retain('versions = 1', 7);
      const name = clients.newName('object', undefined, 'z/');
      await clients.put(name);
      const to = formatTimestamp(time.nowMs());
      await time.sleep(10);
      await clients.put(name);
      const run = runs.add({ restore: { prefix: 'z/', to } });
      while (!cluster.status!.folderRestore?.attempt) await time.sleep(1);
      const walker = cluster.nodes.find(
        (node) => node.name === cluster.status!.folderRestore!.attempt!.node,
      )!;
      network.cutOff.add(walker.name);
      await time.sleep(100);
      cluster.offBus.add(walker.name);
      await runs.ended(run);
      // The nodes forget a fence with the next restore.
      await runs.ended(runs.add({ restore: { prefix: 'y/', to } }));
      const node = cluster.serving.find((other) => other !== walker);
      await clients.put(name, undefined, { node });
      network.cutOff.clear();
      await time.sleep(20_000);
      cluster.offBus.clear();
      await clients.get(name, node);
    },
  },
};
