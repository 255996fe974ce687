// The drills of versions, locks and uploads.

import assert from 'node:assert/strict';
import { DAY_MS } from '../../common/async/clock.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import { EXPIRING } from './bucket-clients.js';
import type { Drill } from './drills.js';

export const BUCKET_DRILLS: Record<string, Drill> = {
  'a bucket is emptied and deleted, and then restored': {
    async run({ cluster, clients, buckets, retain }) {
      const { random, time } = cluster.world;
      await retain('versions = 1', 7);
      await buckets.create('del', { versioning: 'enabled' });
      const key = buckets.newKey('del');
      await buckets.amend(key, (await buckets.put(key))!.id, { tag: 'amended' });
      await buckets.complete(key, (await buckets.upload(key, [clients.content(), clients.content()]))!);
      await buckets.remove(key, (await buckets.put(key))!.id);
      const before = await buckets.checkAgreement(key);
      await time.sleep(100);
      const sinceMs = time.nowMs();
      await time.sleep(100);
      await buckets.delete(key);
      for (const { id } of await buckets.list(key)) await buckets.remove(key, id);
      await buckets.deleteBucket('del');
      await cluster.compact();
      const terms = random.pick([
        undefined,
        { since: formatTimestamp(sinceMs) },
        { to: formatTimestamp(sinceMs) },
      ]);
      if (terms) await clients.runs.ended(clients.runs.add({ restore: { prefix: 'del/', ...terms } }));
      else await cluster.requestRestore(sinceMs)();
      assert.deepEqual(
        await buckets.checkAgreement(key),
        before,
        'a restore does not bring the versions back',
      );
      buckets.names.push('del');
    },
  },

  'locks meet lifecycle rules, a fast clock and a policy that keeps nothing': {
    async run({ cluster, clients, buckets, node, retain, settle }) {
      const { time } = cluster.world;
      await retain('versions = 1', 0);
      const rules = [{ prefix: 'wor/', policy: 'any()' }];
      cluster.edit((spec) => (spec.gc.rules = rules));
      const lifecycle = [{ enabled: true, prefix: EXPIRING, expireDays: 1, noncurrentDays: 1 }];
      await buckets.create('wor', { versioning: 'enabled', objectLock: true, lifecycle });
      const key = buckets.newKey('wor', EXPIRING);
      const untilMs = time.nowMs() + 20 * DAY_MS;
      const retained = (['COMPLIANCE', 'GOVERNANCE'] as const).map((mode) => ({
        retention: { mode, untilMs },
      }));
      const locked = [];
      for (const lock of [...retained, { legalHold: true }])
        locked.unshift((await buckets.put(key, undefined, lock))!);
      await buckets.put(key);
      await buckets.delete(key);
      await buckets.amend(key, locked[2]!.id, { retention: null }, true);
      // Where all nodes answer, the others outvote one wrong clock.
      const hasVoters = cluster.status!.layout!.current.replicationFactor >= 3;
      const setRight = hasVoters ? clients.harm.setClock(node, 30 * DAY_MS) : undefined;
      for (const { id } of locked)
        assert.equal(await buckets.remove(key, id, false, node), 'refused', 'a locked version is removed');
      setRight?.();
      time.epochMs += 3 * DAY_MS;
      await settle();
      await cluster.compact();
      const [, ...left] = await buckets.checkAgreement(key);
      assert.deepEqual(left, locked, 'lifecycle rules do not leave just the locked versions');
    },
  },

  'Complete and Abort race': {
    async run({ cluster, clients, buckets }) {
      const { time } = cluster.world;
      await buckets.create('rac', {});
      const key = buckets.newKey('rac');
      for (let delayMs = 0; delayMs < 30; delayMs += 5) {
        const upload = (await buckets.upload(key, [clients.content()]))!;
        await Promise.all([
          buckets.complete(key, upload),
          time.sleep(delayMs).then(() => buckets.abort(key, upload)),
        ]);
        await buckets.get(key);
      }
    },
  },
};
