import { expect, test } from 'vitest';
import { withDomains } from '../../common/layout.js';
import { ownedRowsOf } from '../simulation/audit.js';
import { names, story } from '../simulation/story.js';

const NAMES = names(40);
const ZONES = [...'abcab'];

test(
  'a change of domains leaves one copy of each object in each domain, and the verifiers let the old ones go',
  story({ nodes: 5, gc: { policy: 'versions = 1', trashDays: 0 } }, async ({ cluster, putAll, missing }) => {
    await putAll(NAMES);
    // The simulated platform has no domains, so the change is begun by hand. The operator carries it through.
    const status = cluster.resource.status!;
    const { number, current } = status.layout!;
    status.layout = { number: number + 1, current, next: withDomains(current, ZONES) };
    for (const { writer } of status.nodes) writer.directive!.number = ++status.lastNumber;
    cluster.edit(() => undefined);
    await cluster.settled();
    await cluster.compact();

    expect(cluster.resource.status!.layout).toEqual({
      number: number + 2,
      current: withDomains(current, ZONES),
    });
    expect(cluster.resource.status!.gc.rejection).toBeUndefined();
    for (const zone of 'abc') {
      const rows = await Promise.all(
        cluster.nodes.filter((_, at) => ZONES[at] === zone).map((node) => ownedRowsOf(node)),
      );
      expect(rows.flat()).toHaveLength(NAMES.length);
    }
    expect(await missing(NAMES, 3)).toEqual([]);
  }),
);
