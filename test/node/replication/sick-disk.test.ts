import { expect, test } from 'vitest';
import { CHUNK_BYTES } from '../../../node/replication/limits.js';
import { auditBlobs } from '../../simulation/audit.js';
import { readContent } from '../../simulation/clients.js';
import { VOLUME } from '../../simulation/simulated-node.js';
import { names, object, story } from '../../simulation/story.js';
import { diskError } from '../../support/simulated-file-system.js';

const NAMES = names(20);
const NO_TRASH = { gc: { policy: 'versions = 1', trashDays: 0 } };

test(
  'with one disk full, deleting frees space on every node, and that disk gets the rest when it has room',
  story(NO_TRASH, async ({ cluster, node, via, put, space, sleep, eventually }) => {
    node(2).disk.capacityBytes = 1_500_000;
    await sleep(2000);
    for (const name of NAMES) await put(name, Buffer.alloc(100_000));
    const [kept, deleted] = [NAMES.slice(2), NAMES.slice(0, 2)];
    for (const name of [...deleted, kept.pop()!]) await via().delete(object(name));
    await cluster.compact();
    for (const ordinal of [0, 1]) {
      const { liveBytes, trashBytes, deadBytes } = await space(ordinal);
      expect(Math.floor((liveBytes + trashBytes + deadBytes) / 100_000)).toBe(kept.length);
    }
    node(2).cutPower();
    await sleep(10_000);
    expect(await node(2).writer!.report()).toMatchObject({
      sync: { lacksBlobs: true },
      damage: { count: 0 },
    });
    expect(await readContent(via(2), object(kept.at(-1)!))).toHaveLength(100_000);

    node(2).disk.capacityBytes = 2 ** 40;
    await eventually(async () => expect((await node(2).writer!.report()).sync.lacksBlobs).toBeUndefined());
    await auditBlobs(node(2), 0);
  }),
);

test(
  'a slow disk does not set the pace of uploads, and gets their bytes later',
  story({}, async ({ node, put, world, recover, sleep }) => {
    const { disk } = node(2);
    const healthy = disk.before;
    disk.before = (operation, path) => (operation === 'write' ? sleep(400) : healthy(operation, path));
    const startedAtMs = world.time.elapsedMs;
    for (const name of names(4)) await put(name, Buffer.alloc(5 * CHUNK_BYTES));
    expect(world.time.elapsedMs - startedAtMs).toBeLessThan(600);
    disk.before = healthy;
    await sleep(35_000);
    await recover();
    await auditBlobs(node(2), 0);
  }),
);

test(
  'a read-only disk is named to the client, and its paths are not',
  story({ nodes: 1 }, async ({ node, put }) => {
    node(0).beforeDiskCall = (operation, path) => {
      if (operation !== 'read' && operation !== 'open') throw diskError('EROFS', path);
    };
    for (const name of names(3)) {
      const { message } = await put(name).catch((error) => error);
      expect(message).toContain('demo-0: its disk is read-only');
      expect(message).not.toContain(VOLUME);
    }
  }),
);

test.each(['scrub', 'damage', 'restored'])(
  'a damaged %s bookmark is reported, and the scrub goes on',
  (bookmark) =>
    story({ nodes: 1 }, async ({ cluster, node, put, get, rot, sleep, passDays, eventually }) => {
      await put('a');
      await put('b');
      rot(0, 'content of a');
      await get('a');
      await cluster.restore();
      await sleep(6000);
      node(0).kill();
      const bytes = new Map(node(0).disk.files()).get(`${VOLUME}/${bookmark}`)!;
      bytes[bytes.length - 4]! ^= 1;
      rot(0, 'content of b');
      passDays(8);
      await eventually(async () =>
        expect(await node(0).writer!.report()).toMatchObject({
          damagedBookmarks: [bookmark],
          damage: { count: 2 },
          restored: { number: 1 },
        }),
      );
    })(),
);

test.each([1, 3])('on %i nodes, a download ends whole though its version is collected meanwhile', (nodes) =>
  story({ nodes, ...NO_TRASH }, async ({ cluster, via, put, sleep, space, eventually, world }) => {
    const bytes = world.random.bytes(4 * CHUNK_BYTES);
    const download = via().read(await put('a', bytes));
    const chunks = [Buffer.from((await download.next()).value)];
    await put('a', 'newer');
    await cluster.compact();
    await sleep(120_000);
    for await (const chunk of download) chunks.push(Buffer.from(chunk));
    expect(Buffer.concat(chunks).equals(bytes)).toBe(true);
    await eventually(async () => expect((await space(0)).awaitingUnlinkBytes).toBe(0));
  })(),
);
