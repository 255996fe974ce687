import { expect, onTestFinished, test } from 'vitest';
import { CheckedLoad } from '../support/checked-load.js';
import { ownCluster } from '../support/local-cluster.js';
import { TestRedis } from '../support/redis.js';

test('with Redis killed and then emptied, and the operator paused, requests go on and the cluster converges', async () => {
  const redis = await TestRedis.start({ password: 'a secret' });
  onTestFinished(() => redis.stop());
  const cluster = await ownCluster({
    spec: { nodes: 3 },
    flags: ['--redis', redis.url],
    env: { PIECESTORE_REDIS_PASSWORD: 'a secret' },
  });
  const load = new CheckedLoad({ urls: () => cluster.urls(3), requestsPerSecond: 100 });
  onTestFinished(() => load.cancel());

  await redis.kill();
  process.kill(cluster.operatorPid, 'SIGSTOP');
  await load.advance(100);
  process.kill(cluster.operatorPid, 'SIGCONT');
  await cluster.patchSpec({ gc: { policy: 'versions = 2' } });
  await load.advance(50);
  await redis.revive();
  await cluster.settled();

  await cluster.patchSpec({ gc: { policy: 'versions = 1' } });
  await redis.call('flushall');
  const { nodes } = await cluster.settled();
  expect(nodes.flatMap(({ writer, verifier }) => [writer.policy, verifier.policy])).toEqual(
    Array(6).fill('versions = 1'),
  );
  await cluster.command('compact', '--wait');
  expect(await load.stop()).toMatchObject({ failures: [], failovers: 0 });
});
