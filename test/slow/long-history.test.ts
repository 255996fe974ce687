import { expect, test } from 'vitest';
import { handOver } from '../node/replication/past/hand-over.js';
import { bucketStory } from '../node/replication/versions/bucket-story.js';
import { bodyOf } from '../simulation/clients.js';

test(
  'a name whose history is too long to plan on still gets its content back, and is named',
  bucketStory({ nodes: 1 }, { versioning: 'enabled' }, async ({ node, via, put, get, moment }) => {
    const { version } = await put('pail/a', 'good');
    const toMs = await moment();
    await via().objectVersions.remove('pail/a', version);
    const metadata = { padding: 'x'.repeat(2 ** 20) };
    for (let count = 0; count < 130; count++)
      await via().putObject('pail/a', bodyOf(Buffer.alloc(0)), { metadata });

    const progress = await handOver(node(0), { prefix: 'pail/', toMs }).done();
    expect(progress.lost).toEqual({ count: 1, examples: ['object "pail/a"'] });
    expect(await get('pail/a')).toBe('good');
  }),
);
