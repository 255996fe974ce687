import { hash } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { RequestError } from '../../../../node/replication/errors.js';
import { bodyOf } from '../../../simulation/clients.js';
import { object } from '../../../simulation/story.js';
import { handOver } from '../past/hand-over.js';
import { bucketStory, refusalOf } from '../versions/bucket-story.js';

const FIRST = Buffer.alloc(5 * 2 ** 20, 'a');
const LAST = Buffer.from('the end');
const KEEP_CURRENT = { gc: { policy: 'versions = 1', trashDays: 0 } };

async function uploadOf({ multipart }, name: string, contents: Buffer[]) {
  const upload = await multipart.create({ name, metadata: {}, terms: {} });
  const parts = [];
  for (const content of contents) {
    const part = { number: parts.length + 1, etag: `etag ${parts.length}` };
    await multipart.putPart(upload, part.number, bodyOf(content), { describe: () => ({ etag: part.etag }) });
    parts.push(part);
  }
  return { id: upload.id, completion: { parts, describe: () => ({ etag: 'whole' }) } };
}

test(
  'parts outlive any policy, complete without moving, and get their hash when our own API first reads them',
  bucketStory(
    { nodes: 5, gc: { policy: 'any()', trashDays: 0 } },
    { versioning: 'enabled' },
    async (tale) => {
      const { cluster, via, collectAfter, rowsLeft } = tale;
      const { id, completion } = await uploadOf(via(), 'pail/big', [FIRST, LAST]);
      await collectAfter(0);
      const row = await via(1).multipart.complete('pail/big', id, completion);
      expect(await via(2).multipart.complete('pail/big', id, completion)).toMatchObject({
        version: row.version,
      });
      expect(await refusalOf(via(2).multipart.abort('pail/big', id))).toBe('NoSuchUpload');
      await collectAfter(2);
      expect(cluster.nodes.map(({ writer }) => writer.counters.repairedBytes)).toEqual([0, 0, 0, 0, 0]);
      expect(String(await buffer(via(3).read(row, FIRST.length - 2)))).toBe('aathe end');

      const sha256 = hash('sha256', Buffer.concat([FIRST, LAST]));
      expect(await via(3).withSha256(await via(3).find(object('pail/big')))).toMatchObject({ sha256 });
      expect((await via(4).list('object', { limit: 9 })).rows).toMatchObject([
        { sha256, version: row.version },
      ]);
      await via().objectVersions.remove('pail/big', row.version);
      await collectAfter(0);
      expect(await rowsLeft()).toEqual([]);
    },
  ),
);

test(
  'of a Complete and an Abort that race, one succeeds, and a refused Complete leaves the upload open',
  bucketStory(KEEP_CURRENT, {}, async ({ via, get, sleep }) => {
    const winners = new Set();
    for (let lagMs = 0; lagMs < 120; lagMs += 8) {
      const name = `pail/${lagMs}`;
      const { id, completion } = await uploadOf(via(), name, [LAST]);
      const condition = () => new RequestError('preconditionFailed', 'no');
      expect(await refusalOf(via().multipart.complete(name, id, { ...completion, condition }))).toBe(
        'preconditionFailed',
      );
      const [completed, aborted] = await Promise.all([
        refusalOf(via(1).multipart.complete(name, id, completion)),
        refusalOf(sleep(lagMs).then(() => via(2).multipart.abort(name, id))),
      ]);
      expect([completed, aborted].filter((answer) => answer === 'accepted')).toHaveLength(1);
      expect(await get(name)).toBe(completed === 'accepted' ? 'the end' : 'notFound');
      winners.add(completed === 'accepted');
    }
    expect(winners.size).toBe(2);
  }),
);

test(
  'an abandoned upload ends after 30 days, and its space returns',
  bucketStory(KEEP_CURRENT, {}, async ({ via, collectAfter, rowsLeft, space }) => {
    await uploadOf(via(), 'pail/big', [LAST, LAST]);
    await collectAfter(29);
    expect((await via().multipart.list({ prefix: 'pail/', limit: 9 })).uploads).toHaveLength(1);
    for (const days of [2, 0]) await collectAfter(days);
    expect(await rowsLeft()).toEqual([]);
    expect(await space(0)).toMatchObject({ liveBytes: 0, trashBytes: 0 });
  }),
);

/** Kills node 0 once a Complete through it has written the object, and before it has said so in the upload's row. */
async function dieWhileCompleting({ world, node, via, recover }, name: string, { id, completion }) {
  const dead = new Promise<void>((resolve) => {
    let written = false;
    world.network.onAnswer = ({ message }) => {
      written ||= message.name === 'write' && message.args.row.space === 'object';
    };
    world.network.intercept = (from, _to, call) => {
      if (written && from === 'demo-0' && call === 'prepare') resolve();
      return written && from === 'demo-0' && call === 'prepare';
    };
  });
  via(0)
    .multipart.complete(name, id, completion)
    .catch(() => undefined);
  await dead;
  node(0).kill('writer');
  world.network.intercept = () => false;
  await recover();
}

test(
  'a Complete that is repeated after its node died takes effect once, and undoes no later write',
  bucketStory({}, { versioning: 'enabled' }, async (tale) => {
    const { via, put, get, versionsOf } = tale;
    const upload = await uploadOf(via(), 'pail/big', [LAST]);
    await dieWhileCompleting(tale, 'pail/big', upload);
    const later = await put('pail/big', 'later');
    const { version } = await via(1).multipart.complete('pail/big', upload.id, upload.completion);
    expect(await get('pail/big')).toBe('later');
    expect(await versionsOf('pail/big')).toEqual([`${later.version} later`, `${version} the end`]);
  }),
);

test.each(['abort', 'complete'])(
  'an upload whose object was written by a node that then died is complete, and refuses another %s',
  (call) =>
    bucketStory({}, {}, async (tale) => {
      const { via, get } = tale;
      const { id, completion } = await uploadOf(via(), 'pail/big', [LAST, Buffer.from('another')]);
      const only = (index: number) => ({ ...completion, parts: [completion.parts[index]] });
      await dieWhileCompleting(tale, 'pail/big', { id, completion: only(0) });
      tale.passDays(1);
      await tale.recover();
      expect(await refusalOf(via(1).multipart[call]('pail/big', id, only(1)))).toBe('NoSuchUpload');
      expect((await via().multipart.list({ prefix: 'pail/', limit: 9 })).uploads).toEqual([]);
      expect(await refusalOf(via(1).multipart.complete('pail/big', id, only(0)))).toBe('accepted');
      expect(await get('pail/big')).toBe('the end');
    })(),
);

test(
  'a removed version that came in parts is restored with all of them',
  bucketStory({}, { versioning: 'enabled' }, async ({ cluster, via }) => {
    const { id, completion } = await uploadOf(via(), 'pail/big', [FIRST, LAST]);
    const { version, blobs, metadata } = await via().multipart.complete('pail/big', id, completion);
    await via().objectVersions.remove('pail/big', version);
    await cluster.restore();
    expect(await via().find(object('pail/big'))).toMatchObject({ version, blobs, metadata });
  }),
);

test.each([{}, { versioning: 'enabled' }])(
  'a read that works out a hash is no write to a restore that has begun, %j',
  (settings) =>
    bucketStory({}, settings, async ({ node, via, put, get, moment, world }) => {
      await put('pail/big', 'good');
      const toMs = await moment();
      const { id, completion } = await uploadOf(via(), 'pail/big', [FIRST, LAST]);
      const row = await via().multipart.complete('pail/big', id, completion);
      world.network.intercept = (from, _to, call) => from === 'demo-1' && call === 'heads';
      const restore = handOver(node(1), { prefix: 'pail/', toMs });
      await restore.begun();
      await via().withSha256(row);
      world.network.intercept = () => false;
      expect(await restore.done()).toMatchObject({ reverted: 1, skipped: 0 });
      expect(await get('pail/big')).toBe('good');
    })(),
);
