import { expect, test } from 'vitest';
import type { Coordinator } from '../../../../node/replication/coordinator/coordinator.js';
import type { ListOptions } from '../../../../node/replication/coordinator/listing.js';
import { names, object, story } from '../../../simulation/story.js';

const PARTS = ['a', 'b', '/', '/', '.', 'é', '\uffff', '😀', '\u{10ffff}'];
const inByteOrder = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));

async function listAll(coordinator: Coordinator, options: ListOptions) {
  const entries: string[] = [];
  for (let after: string | undefined; ;) {
    const { rows, prefixes, next } = await coordinator.list('object', { ...options, after });
    const page = [...rows.map(({ name }) => name), ...prefixes].sort(inByteOrder);
    if (next !== undefined) expect(page).toHaveLength(options.limit);
    entries.push(...(options.reverse ? page.reverse() : page));
    if ((after = next) === undefined) return entries;
  }
}

function modelOf(live: Set<string>, { prefix = '', delimiter, reverse }: ListOptions) {
  const entries = [...live]
    .filter((name) => name.startsWith(prefix))
    .map((name) => {
      const at = delimiter ? name.indexOf(delimiter, prefix.length) : -1;
      return at < 0 ? name : name.slice(0, at + delimiter!.length);
    });
  const sorted = [...new Set(entries)].sort(inByteOrder);
  return reverse ? sorted.reverse() : sorted;
}

test.each([1, 2, 3])(
  'pages agree with a sorted set while every write has missed an owner (seed %i)',
  (seed) =>
    story(
      { nodes: 2 + seed },
      async ({ via, put, world }) => {
        const { random, network } = world;
        const word = (most: number) =>
          Array.from({ length: random.below(most + 1) }, () => random.pick(PARTS)).join('');
        const live = new Set<string>();
        const used: string[] = [];
        for (let step = 0; step < 300; step++) {
          const missed = `demo-${1 + random.below(1 + seed)}`;
          network.intercept = (_from, to, call) => call === 'standing' || (call === 'write' && to === missed);
          const name =
            used.length > 0 && random.chance(0.5) ? random.pick(used) : random.pick(PARTS) + word(3);
          used.push(name);
          if (live.delete(name)) await via().delete(object(name));
          else await put(name).then(() => live.add(name));
        }
        for (let query = 0; query < 40; query++) {
          const options = {
            prefix: word(1),
            delimiter: random.pick(['', '/', '/', '😀', 'a/']),
            reverse: random.chance(0.5),
            limit: random.pick([1, 7, 1000]),
          };
          const coordinator = via(random.below(2 + seed));
          expect(await listAll(coordinator, options), JSON.stringify(options)).toEqual(
            modelOf(live, options),
          );
        }
      },
      seed,
    )(),
);

test(
  'a page costs what its size costs, also when it folds a large folder',
  story({}, async ({ via, putAll, world }) => {
    const cost = async (options: ListOptions) => {
      const before = world.network.bytesSent;
      await via().list('object', options);
      return world.network.bytesSent - before;
    };
    for (const folder of ['a', 'b', 'c']) await putAll(names(200, `${folder}/`));
    await world.time.sleep(100);
    const whole = await cost({ limit: 1000 });
    expect(await cost({ limit: 10 })).toBeLessThan(whole / 20);
    expect(await cost({ limit: 10, delimiter: '/' })).toBeLessThan(whole / 20);
  }),
);

test(
  'a listing fails when one partition has no majority, though most nodes are up',
  story({ nodes: 5 }, async ({ node, via, putAll }) => {
    await putAll(names(20));
    node(4).stop();
    expect((await via().list('object', { limit: 100 })).rows).toHaveLength(20);
    node(3).stop();
    await expect(via().list('object', { limit: 100 })).rejects.toThrow(/demo-3.*demo-4/);
  }),
);

test(
  'a preview counts each version once, and equals what the job then trashes',
  story({ nodes: 5, gc: { policy: 'all()' } }, async ({ cluster, via, putAll, sleep }) => {
    const all = names(30);
    await putAll(all);
    await putAll(all.slice(10));
    await Promise.all(all.slice(25).map((name) => via().delete(object(name))));
    await sleep(100);
    const preview = await via(3).preview('versions = 1');
    cluster.edit((spec) => (spec.gc.policy = 'versions = 1'));
    await cluster.settled();
    await cluster.compact();
    const histories = await Promise.all(all.map((name) => via().versions(name, { limit: 9, trash: true })));
    const trashed = histories
      .flatMap(({ rows }) => rows)
      .filter(({ trashed, deleted }) => trashed && !deleted);
    expect(trashed).toHaveLength(25);
    expect(preview).toMatchObject({
      versions: trashed.length,
      bytes: trashed.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
      currentVersions: 0,
    });
    expect(await via().preview('any()')).toMatchObject({ versions: 25, currentVersions: 25 });
  }),
);
