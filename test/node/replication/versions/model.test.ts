// Random lives of one key in a bucket, held against a plain list of its versions.

import { expect, test } from 'vitest';
import { s3VersionIdOf } from '../../../../node/catalog/rows/versioning.js';
import { Random } from '../../../support/random.js';
import { object } from '../../../simulation/story.js';
import { handOver } from '../past/hand-over.js';
import { bucketStory } from './bucket-story.js';

const NAME = 'pail/key';

test.each([1, 2])(
  'versions follow S3 through GC and restores, and then free all their space, seed %i',
  (seed) =>
    bucketStory(
      { gc: { policy: 'versions = 1', trashDays: 2 } },
      {},
      async (tale) => {
        const { cluster, node, via, put, get, versionsOf, moment, collectAfter, rowsLeft, space } = tale;
        const random = new Random(seed);
        let versioning: string | undefined;
        let model: { id: string; content: string; tags?: string }[] = [];
        const add = (row, content: string) => {
          const id = versioning === 'enabled' ? row.version : 'null';
          model = [{ id, content }, ...model.filter((each) => each.id !== id)];
        };
        const current = (versions = model) =>
          versions[0]?.content === 'marker' ? undefined : versions[0]?.content;
        const any = () => via(random.below(3));
        const remove = async (id: string) => {
          expect(s3VersionIdOf(await any().objectVersions.remove(NAME, id))).toBe(id);
          model = model.filter((each) => each.id !== id);
        };
        const actions = {
          put: async (step: number) =>
            add(await put(NAME, `content ${step}`, random.below(3)), `content ${step}`),
          async delete() {
            const marker = await any().delete(object(NAME), undefined, { alwaysMark: true });
            if (versioning) add(marker, 'marker');
            else model = [];
          },
          remove: () => model.length > 0 && remove(random.pick(model).id),
          async tag(step: number) {
            const version = model.length > 0 ? random.pick(model) : undefined;
            if (!version || version.content === 'marker') return;
            const tags = JSON.stringify([['step', `${step}`]]);
            await any().objectVersions.amend(NAME, version.id, { metadata: { tags } });
            model = model.map((each) => (each === version ? { ...each, tags } : each));
          },
          async toggle() {
            versioning = versioning === 'enabled' && random.chance(0.6) ? 'suspended' : 'enabled';
            await any().buckets.update('pail', () => ({ versioning }));
          },
          collect: () => collectAfter(random.pick([0, 0, 3])),
          async purgeAndRestore() {
            const [before, toMs] = [model, await moment()];
            while (model.length > 0) await remove(random.pick(model).id);
            await cluster.compact();
            const restore = handOver(node(random.below(3)), { prefix: 'pail/', toMs, exact: true });
            await restore.done();
            restore.withdraw();
            model = before;
          },
        };
        const usual = ['put', 'put', 'put', 'delete', 'remove', 'remove', 'tag', 'tag'];
        for (let step = 0; step < 70; step++) {
          await actions[
            random.pick(
              random.chance(0.75) ? usual : ['toggle', 'toggle', 'collect', 'collect', 'purgeAndRestore'],
            )
          ](step);
          expect(await versionsOf(NAME, random.below(3))).toEqual(
            model.map(({ id, content }) => `${id} ${content}`),
          );
          for (const { id, tags } of model)
            expect((await any().objectVersions.find(NAME, id)).metadata.tags).toBe(tags);
          expect(await get(NAME)).toMatch(current() ?? /^(gone|notFound)$/);
          const { rows } = await any().list('object', { prefix: 'pail/', limit: 10 });
          expect(rows.map(({ sizeBytes }) => sizeBytes)).toEqual(current() ? [current()!.length] : []);
        }

        while (model.length > 0) await remove(model[0]!.id);
        for (const days of [0, 3, 3]) await collectAfter(days);
        expect(await rowsLeft()).toEqual([]);
        expect(await space(0)).toMatchObject({ liveBytes: 0, trashBytes: 0 });
      },
      seed,
    )(),
);
