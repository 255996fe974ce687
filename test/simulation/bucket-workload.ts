// What the clients of buckets ask for, what people change about buckets meanwhile, and how all of it is deleted.

import assert from 'node:assert/strict';
import { DAY_MS } from '../../common/async/clock.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import { CHUNK_BYTES } from '../../node/replication/limits.js';
import type { Random } from '../support/random.js';
import { type BucketClients, EXPIRING, type Key } from './bucket-clients.js';
import { shownBy } from './key-history.js';
import { MARKER, type Retention } from './version-model.js';

const CLIENTS = 2;
/** One that never has versioning, one that always has, one whose versioning changes, and one with object lock. */
const [PLAIN, VERSIONED, CHANGING, LOCKING] = ['pla', 'ver', 'cha', 'loc'];
const BUCKETS = [PLAIN, VERSIONED, CHANGING, LOCKING];
/** An abandoned upload ends after 30 days, and no lock here lasts as long. */
const LONGEST_WAIT_MS = 32 * DAY_MS;

type Ask = (buckets: BucketClients, key: Key, random: Random) => Promise<unknown>;

export async function createBuckets(buckets: BucketClients) {
  const { random } = buckets.clients.cluster.world;
  const defaultRetention = random.chance(0.3) ? { mode: someMode(random), days: 1 } : undefined;
  const lifecycle = () => (random.chance(0.5) ? someLifecycle(random) : undefined);
  await buckets.create(PLAIN, { lifecycle: lifecycle() });
  await buckets.create(VERSIONED, { versioning: 'enabled', lifecycle: lifecycle() });
  await buckets.create(CHANGING, { versioning: random.pick([undefined, 'enabled', 'suspended']) });
  await buckets.create(LOCKING, {
    versioning: 'enabled',
    objectLock: true,
    defaultRetention,
    lifecycle: lifecycle(),
  });
  for (const bucket of BUCKETS) for (const folder of ['', EXPIRING]) buckets.newKey(bucket, folder);
}

function someLifecycle(random: Random) {
  const often = <T>(value: T) => (random.chance(0.7) ? value : undefined);
  const noncurrent = { noncurrentDays: often(1), noncurrentKept: random.pick([undefined, 1]) };
  const others = { expireDays: often(1), removeLoneMarkers: often(true), abortUploadDays: often(1) };
  return [{ enabled: true, prefix: EXPIRING, ...noncurrent, ...others }];
}

function someMode(random: Random) {
  return random.pick(['GOVERNANCE', 'COMPLIANCE'] as const);
}

function someRetention({ clients }: BucketClients, random: Random): Retention {
  const untilMs = clients.cluster.world.time.nowMs() + random.pick([5000, DAY_MS, 20 * DAY_MS]);
  return { mode: someMode(random), untilMs };
}

function someLock(buckets: BucketClients, { bucket }: Key, random: Random) {
  if (bucket !== LOCKING || random.chance(0.3)) return undefined;
  return random.chance(0.3) ? { legalHold: true } : { retention: someRetention(buckets, random) };
}

function someBytes({ clients }: BucketClients, random: Random) {
  return clients.content((random.chance(0.03) ? CHUNK_BYTES : 0) + random.below(1000));
}

/** Mostly one of the latest, which is likely to be there still. */
function someId(ids: string[], random: Random) {
  return random.pick(random.chance(0.7) ? ids.slice(-2) : ids) ?? 'null';
}

const put: Ask = (buckets, key, random) =>
  buckets.put(key, someBytes(buckets, random), someLock(buckets, key, random));

const mark: Ask = (buckets, key) => buckets.delete(key);

const remove: Ask = (buckets, key, random) =>
  buckets.remove(key, someId(key.ids, random), random.chance(0.3));

const amend: Ask = (buckets, key, random) => {
  const contents = key.requests.flatMap(shownBy).filter(({ content }) => content !== MARKER);
  const id = someId([...new Set(contents.map(({ id }) => id))], random);
  const ofLock = [
    { legalHold: random.chance(0.5) },
    { retention: someRetention(buckets, random) },
    { retention: null },
  ];
  const change =
    key.bucket === LOCKING && random.chance(0.8) ? random.pick(ofLock) : { tag: `${random.below(1000)}` };
  return buckets.amend(key, id, change, random.chance(0.3));
};

const get: Ask = (buckets, key, random) =>
  buckets.get(key, random.chance(0.5) ? someId(key.ids, random) : undefined);

const list: Ask = (buckets, key) => buckets.list(key);

/** What ends an upload. Several requests race. */
const ENDINGS = [
  ['complete'],
  ['complete'],
  ['abort'],
  ['complete', 'abort'],
  ['complete', 'abort'],
  ['complete', 'complete'],
  [],
] as const;

const upload: Ask = async (buckets, key, random) => {
  const { world } = buckets.clients.cluster;
  const pieces = Array.from({ length: random.pick([1, 1, 2, 3]) }, () => someBytes(buckets, random));
  const begun = await buckets.upload(key, pieces, someLock(buckets, key, random));
  if (!begun) return;
  // Now and then, an earlier upload is ended instead, perhaps for the second time.
  const chosen = random.chance(0.15) ? random.pick(key.uploads) : begun;
  const ending = random.pick(ENDINGS);
  if (ending.length === 0) world.count('an upload is abandoned');
  await Promise.all(
    ending.map((verb) => world.time.sleep(random.below(25)).then(() => buckets[verb](key, chosen))),
  );
  if (ending.join() !== 'complete,abort') return;
  for (const [verb, answers] of Object.entries({ Complete: begun.completes, Abort: begun.aborts }))
    if (answers[0]?.outcome === 'done') world.count(`race: ${verb} wins an upload`);
};

const ASKS = [put, put, put, mark, remove, remove, remove, amend, amend, get, get, get, list, upload, upload];

export async function workOnBuckets(buckets: BucketClients, goOn: () => boolean) {
  const { random, time } = buckets.clients.cluster.world;
  const { keys } = buckets;
  const favourites = [random.pick(keys), random.pick(keys.slice(4))];
  const client = async () => {
    for (; goOn(); await time.sleep(random.below(random.pick([10, 600, 3000])))) {
      const key = random.pick(random.chance(0.5) ? favourites : keys);
      const ask = () => random.pick(ASKS)(buckets, key, random);
      const rivals = random.chance(0.2) ? 1 + random.below(2) : 0;
      await Promise.all([
        ask(),
        ...Array.from({ length: rivals }, () => time.sleep(random.below(6)).then(ask)),
      ]);
    }
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));
}

/** For the seeds that have buckets. */
export const BUCKET_CHANGES: Record<string, (target: { buckets: BucketClients; random: Random }) => unknown> =
  {
    'versioning is enabled or suspended': ({ buckets, random }) =>
      buckets.update(CHANGING, { versioning: random.pick(['enabled', 'suspended'] as const) }),
    'lifecycle rules change': ({ buckets, random }) =>
      buckets.update(random.pick(BUCKETS), { lifecycle: random.chance(0.8) ? someLifecycle(random) : [] }),
    'a bucket is taken back in time': ({ buckets: { clients }, random }) => {
      const to = formatTimestamp(clients.cluster.world.time.nowMs() - random.below(10_000));
      clients.runs.add({ restore: { prefix: `${random.pick(BUCKETS)}/`, to, exact: random.chance(0.5) } });
    },
    "a bucket's deletes are undone": ({ buckets: { clients }, random }) => {
      const since = random.pick([undefined, formatTimestamp(clients.cluster.world.time.nowMs() - 5000)]);
      clients.runs.add({ restore: { prefix: `${random.pick(BUCKETS)}/`, since } });
    },
  };

/** Waits for the locks to run out and the abandoned uploads to end, and deletes every version and bucket. */
export async function emptyBuckets(buckets: BucketClients, settle: () => Promise<void>) {
  const { cluster, harm } = buckets.clients;
  const { world } = cluster;
  const countVersions = async () =>
    (await Promise.all(buckets.keys.map((key) => buckets.list(key)))).flat().length;
  const before = await countVersions();
  world.time.epochMs += LONGEST_WAIT_MS + harm.maxSkewMs;
  await settle();
  await cluster.compact();
  world.count('lifecycle rules remove versions', before - (await countVersions()));
  const { uploads } = await cluster.serving[0]!.writer!.coordinator.multipart.list({ prefix: '', limit: 1 });
  assert.deepEqual(uploads, [], 'an abandoned upload does not end');
  for (const key of buckets.keys) {
    for (const { id, lock } of await buckets.checkAgreement(key)) {
      if (lock.legalHold) await buckets.amend(key, id, { legalHold: false });
      assert.equal(
        await buckets.remove(key, id),
        'done',
        `version ${id} of ${key.address.name} stays locked`,
      );
    }
  }
  for (const bucket of [...buckets.names]) await buckets.deleteBucket(bucket);
  // The job may have finished a Complete that failed halfway, whose answer is then kept for a day.
  world.time.epochMs += 2 * DAY_MS;
}
