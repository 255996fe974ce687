// A story in a simulated cluster that has the bucket `pail`.

import { buffer } from 'node:stream/consumers';
import { s3VersionIdOf } from '../../../../node/catalog/rows/versioning.js';
import { RequestError } from '../../../../node/replication/errors.js';
import { rowsOf } from '../../../simulation/audit.js';
import { story } from '../../../simulation/story.js';

export function bucketStory(spec: object, settings: object, tell: (tale) => Promise<unknown>, seed = 1) {
  return story(
    spec,
    async (tale) => {
      const { via, sleep, cluster, world } = tale;
      await via().buckets.create('pail', { owner: 'app', ...settings });
      const contentOf = async (row) => (row.deleted ? 'marker' : String(await buffer(via().read(row))));
      await tell({
        ...tale,
        /** Newest first, as `id content`. */
        async versionsOf(name: string, ordinal = 0) {
          const { objectVersions } = via(ordinal);
          const { versions } = await objectVersions.list({ prefix: name, limit: 1000 });
          const ids = versions.filter(({ row }) => row.name === name).map(({ row }) => s3VersionIdOf(row));
          return Promise.all(
            ids.map(async (id) => `${id} ${await contentOf(await objectVersions.find(name, id))}`),
          );
        },
        /** A time that lies strictly between what was written before and what is written next. */
        async moment() {
          await sleep(5);
          const nowMs = world.time.nowMs();
          await sleep(5);
          return nowMs;
        },
        async collectAfter(days: number) {
          tale.passDays(days);
          if (days > 0) await tale.recover();
          await cluster.compact();
        },
        /** The rows of objects and uploads on every node. */
        async rowsLeft() {
          const rows = (await Promise.all(cluster.nodes.map(rowsOf))).flat();
          return rows.filter(({ space }) => space === 'object' || space === 'upload');
        },
      });
    },
    seed,
  );
}

/** S3's code for the refusal. */
export function refusalOf(request: Promise<unknown>) {
  return request.then(
    () => 'accepted',
    (error) => {
      if (error instanceof RequestError) return error.s3Code ?? error.kind;
      throw error;
    },
  );
}
