// What clients ask for. They share all names and favour a few, so that requests to one name often meet.

import { CHUNK_BYTES } from '../../node/replication/limits.js';
import type { Random } from '../support/random.js';
import type { Clients, Name } from './clients.js';
import type { Condition } from './name-model.js';

const CLIENTS = 3;

type Ask = (clients: Clients, name: Name, random: Random) => Promise<unknown> | undefined;

/** Now and then, for an object: that it is absent, or holds what was last acknowledged. */
function conditionFor({ address, versions }: Name, random: Random): Condition | undefined {
  if (address.space !== 'object' || random.chance(0.7)) return undefined;
  const last = versions.at(-1);
  return last && random.chance(0.7) ? { ifMatch: last.sha256 } : { ifNoneMatch: '*' };
}

const put: Ask = (clients, name, random) => {
  const again = name.address.space === 'piece' && name.contents.size > 0 && random.chance(0.6);
  const bytes = again
    ? [...name.contents.values()].at(-1)
    : clients.content((random.chance(0.02) ? CHUNK_BYTES : 0) + random.below(2000));
  const lifeMs = random.pick([20_000, 200_000_000]);
  const expires = random.chance(name.address.space === 'piece' ? 0.3 : 0.1);
  const expiresAtMs = expires ? clients.cluster.world.time.nowMs() + lifeMs : undefined;
  return clients.put(name, bytes, { expiresAtMs, condition: conditionFor(name, random) });
};

const get: Ask = (clients, name, random) => {
  const { world } = clients.cluster;
  return clients.get(name, undefined, () => {
    world.count('a download pauses');
    return world.time.sleep(random.below(8000));
  });
};

const remove: Ask = (clients, name, random) =>
  clients.delete(name, { condition: conditionFor(name, random) });

const list: Ask = (clients, name) => clients.list(name);

/** The start or end of an earlier write, or a little later. */
export function somePastMs({ cluster }: Clients, { operations, deletes }: Name) {
  const { random, time } = cluster.world;
  const times = [...operations, ...deletes].flatMap(({ stampMs }) => stampMs ?? []);
  const timeMs = (random.pick(times) ?? time.nowMs()) + random.below(random.pick([1, 10, 3000]));
  return Math.min(timeMs, time.nowMs());
}

const getAsOf: Ask = (clients, name, random) =>
  name.address.space === 'object'
    ? clients.getAsOf(name, somePastMs(clients, name), random.chance(0.3))
    : get(clients, name, random);

const undelete: Ask = (clients, name) => clients.undelete(name);

const revert: Ask = (clients, name, random) =>
  name.address.space === 'object' && name.versions.length > 0
    ? clients.revert(name, random.pick(name.versions))
    : put(clients, name, random);

const link: Ask = (clients, name, random) => {
  if (name.links.length === 0 || random.chance(0.2)) return clients.share(name);
  return clients[random.chance(0.1) ? 'revoke' : 'follow'](name, random.pick(name.links));
};

/** As the clients of a lock do: each expects what was last acknowledged, or that nothing is there. */
const contend: Ask = (clients, name, random) => {
  if (name.address.space === 'piece') return put(clients, name, random);
  const last = name.versions.at(-1);
  if (!last || random.chance(0.3)) return clients.put(name, undefined, { condition: { ifNoneMatch: '*' } });
  const condition = { ifMatch: last.sha256 };
  return random.chance(0.3)
    ? clients.delete(name, { condition })
    : clients.put(name, undefined, { condition });
};

const ASKS = [
  put,
  put,
  put,
  put,
  put,
  remove,
  remove,
  remove,
  get,
  get,
  get,
  get,
  list,
  undelete,
  revert,
  link,
  link,
];

export async function work(clients: Clients, names: Name[], goOn: () => boolean, pausesMs = [10, 600, 3000]) {
  const { world } = clients.cluster;
  const { random, time } = world;
  const favourites = names.slice(0, random.pick([2, 4]));
  const readsPast = clients.stormy && names.some(({ address }) => address.name.includes('/'));
  const usual = readsPast ? [...ASKS, getAsOf, getAsOf] : ASKS;
  const client = async () => {
    for (; goOn(); await time.sleep(random.below(random.pick(pausesMs)))) {
      const name = random.pick(random.chance(0.4) ? favourites : names);
      const rivals = random.chance(0.15) ? 1 + random.below(3) : 0;
      world.count('requests race on one name', Math.sign(rivals));
      const asks = rivals > 0 && random.chance(0.3) ? [contend] : usual;
      const ask = () => random.pick(asks)(clients, name, random);
      const racing = Array.from({ length: rivals }, () => time.sleep(random.below(6)).then(ask));
      await Promise.all([ask(), ...racing]);
    }
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));
}
