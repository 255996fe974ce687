// `stoppedNodes`, `paused` and `up --s3-port` on real processes.

import { expect, it } from 'vitest';
import { conditionOf } from '../../common/resource/resource-client.js';
import { sharedCluster } from '../support/local-cluster.js';

const cluster = sharedCluster({ spec: { nodes: 3 } });

it('node i serves S3 on --s3-port + i', async () => {
  const urls = [0, 1, 2].map((ordinal) => cluster.s3Url(ordinal));
  expect((await cluster.status()).nodes.map(({ s3Url }) => s3Url)).toEqual(urls);
  for (const url of urls) expect(await (await fetch(`${url}/none/a`)).text()).toContain('<Error>');
});

it('a pause holds back a stop, and a stopped node frees its volume for fsck while the others serve', async () => {
  const pids = await cluster.pids();
  await cluster.patchSpec({ paused: true, stoppedNodes: ['demo-1'], gc: { trashDays: 9 } });
  const paused = await cluster.statusWhere((now) => conditionOf(now, 'Reconciling')?.reason === 'Paused');
  expect((await cluster.run(['put', '-', 'before'], 'one')).code).toBe(0);
  expect(paused.gc.trashDays).not.toBe(9);
  expect(await cluster.pids()).toEqual(pids);

  await cluster.patchSpec({ paused: false });
  await cluster.statusWhere(({ nodes }) => nodes[1]!.stopped === true);
  expect(await cluster.run(['fsck', cluster.volume(1)])).toMatchObject({ code: 0 });
  expect((await cluster.run(['put', '-', 'meanwhile'], 'two')).code).toBe(0);

  await cluster.patchSpec({ stoppedNodes: [] });
  expect((await cluster.settled()).gc.trashDays).toBe(9);
  expect(await (await fetch(`${await cluster.url(1)}/v1/objects/meanwhile`)).text()).toBe('two');
});
