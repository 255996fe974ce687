// Rules, previews, totals and keptSince, on a simulated cluster.

import { expect, test } from 'vitest';
import type { WriterDirective } from '../../../common/bus/messages.js';
import { directiveOf } from '../../../operator/plan/directives.js';
import { names, story } from '../../simulation/story.js';

type Story = Parameters<Parameters<typeof story>[1]>[0];

const reportsOf = ({ cluster }: Story) => Promise.all(cluster.nodes.map(({ writer }) => writer!.report()));

async function compact(it: Story) {
  await it.cluster.compact();
  const totals = (await reportsOf(it)).map(({ job }) => job!.totals!);
  const sum = (key: keyof (typeof totals)[0]) => totals.reduce((total, each) => total + each[key], 0);
  return {
    trashed: [sum('trashedVersions'), sum('trashedBytes')],
    dropped: sum('droppedVersions'),
    freed: sum('freedBytes'),
  };
}

/** Stands in for the operator, which it stops. */
function direct({ cluster, node }: Story, fields: Partial<WriterDirective>) {
  cluster.killOperators();
  const directive = directiveOf(cluster.status, cluster.status.nodes[0]!, 'writer') as WriterDirective;
  return node(0).writer!.applyDirective({ ...directive, number: 1e6, ...fields });
}

test(
  'rules trash what their preview says, and the totals of the nodes add up to it',
  story({ nodes: 4, gc: { policy: 'all()' } }, async (it) => {
    const { cluster, via, put, passDays } = it;
    const all = ['logs/', 'logs/kept/', 'other/'].flatMap((folder) => names(10, folder));
    for (const content of ['old', 'newer']) await Promise.all(all.map((name) => put(name, content)));
    await it.sleep(100);
    const text = 'versions = 1; "logs/": any(); "logs/kept/": all()';
    expect(await via(1).preview(text)).toMatchObject({ versions: 30, bytes: 110, currentVersions: 10 });
    const rules = [
      { prefix: 'logs/kept/', policy: 'all()' },
      { prefix: 'logs/', policy: 'any()' },
    ];
    cluster.edit((spec) => Object.assign(spec.gc, { policy: 'versions = 1', rules }));
    await cluster.settled();
    expect(cluster.status.gc.policy).toBe(text);
    expect(await compact(it)).toEqual({ trashed: [30, 110], dropped: 0, freed: 0 });
    expect([await it.get('logs/-0'), await it.get('logs/kept/-0')]).toEqual(['gone', 'newer']);

    const sooner = async (policy: string, trashDays: number) => {
      const { trashVersions, trashBytes } = await via(2).preview(policy, { trashDays });
      return [trashVersions, trashBytes];
    };
    expect(await sooner(text, 6)).toEqual([30, 110]);
    expect(await sooner('versions = 1', 6)).toEqual([20, 60]);
    expect(await sooner(text, 7)).toEqual([0, 0]);
    passDays(8);
    expect(await sooner(text, 6)).toEqual([0, 0]);

    await it.recover();
    const logBytes = () =>
      cluster.nodes
        .flatMap(({ disk }) => [...disk.files()])
        .reduce((total, [path, { length }]) => total + (/hashstore.*\.log$/.test(path) ? length : 0), 0);
    const before = logBytes();
    const totals = await compact(it);
    expect(totals).toEqual({ trashed: [0, 0], dropped: 30, freed: before - logBytes() });
    expect(totals.freed).toBeGreaterThan(3 * 110);
  }),
);

test(
  "a directive's preview is answered for the whole cluster, replaced by the next, and withdrawn",
  story({}, async (it) => {
    await it.putAll(names(10));
    await it.sleep(100);
    const answer = async () => (await it.node(0).writer!.report()).preview;
    await direct(it, { preview: { id: 1, retention: { policy: 'all()', trashDays: 7 } } });
    await direct(it, { preview: { id: 2, retention: { policy: 'any()', trashDays: 7 } } });
    const impact = { versions: 10, bytes: 170, currentVersions: 10, trashVersions: 0, trashBytes: 0 };
    await it.eventually(async () => expect(await answer()).toEqual({ id: 2, ...impact }));
    await direct(it, {});
    expect(await answer()).toBeUndefined();
  }),
);

test(
  'a directive raises keptSince, and a later one does not lower it',
  story({ nodes: 1 }, async (it) => {
    const keptSince = async () => (await it.node(0).writer!.report()).keptSinceMs;
    expect(await keptSince()).toBeUndefined();
    await it.cluster.compact();
    const keptSinceMs = (await keptSince())! + 1000;
    for (const fields of [{ keptSinceMs }, { keptSinceMs: 5 }, { keptSinceMs: undefined }]) {
      await direct(it, fields);
      expect(await keptSince()).toBe(keptSinceMs);
    }
  }),
);
