// What goes wrong, and what people change meanwhile. Each seed draws its own mix, so that rare faults are
// sometimes the only ones. A fault that returns false found that it could not strike.

import { DAY_MS } from '../../common/async/clock.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import type { Random } from '../support/random.js';
import { diskError } from '../support/simulated-file-system.js';
import type { Clients } from './clients.js';
import { damageBookmark, limitDisk, putBack, rot } from './disk-faults.js';
import { FOLDERS } from './runs.js';
import type { SimulatedCluster } from './simulated-cluster.js';
import { ROLES, type SimulatedNode } from './simulated-node.js';
import { somePastMs } from './workload.js';

/** All keep the current version, so that only a client's delete hides a name. */
export const POLICIES = [
  'versions = 1',
  'versions = 3',
  'any(versions = 1, ttl = 2d)',
  'any(versions = 2, ttl = 10s)',
  'all(versions = 4, any(versions = 1, ttl = 5d))',
  'all()',
];

interface Target {
  cluster: SimulatedCluster;
  clients: Clients;
  random: Random;
  node: SimulatedNode;
  /** Waits for the fault to have lasted long enough. */
  lasting(): Promise<void>;
  /** For what ends only once the storm has. */
  later(task: Promise<unknown>): void;
}

export const FAULTS: Record<string, (target: Target) => unknown> = {
  'a process is killed': ({ node, random }) => node.kill(random.pick(ROLES)),
  'a node is away': async ({ node, lasting }) => {
    const resume = node.stop();
    await lasting().then(resume);
  },
  'a verifier is away': async ({ node, lasting }) => {
    node.holds++;
    node.kill('verifier');
    await lasting();
    node.holds--;
  },
  'a node loses power': ({ node }) => node.cutPower(),
  'every node loses power': ({ cluster }) => cluster.nodes.forEach((node) => node.cutPower()),
  'a node loses power in mid-write': (target) => atSomeWrite(target, () => target.node.cutPower()),
  'a disk call fails': (target) =>
    atSomeWrite(target, (path) => {
      throw diskError(target.random.pick(['EIO', 'ENOSPC']), path);
    }),
  'a disk is wiped': ({ clients: { harm }, node }) => {
    if (!harm.mayLoseDisk(node)) return false;
    harm.noteFewerCopies();
    return node.swapDisk();
  },
  'a volume is put back from a snapshot': async (target) => {
    const { cluster, clients, node, later } = target;
    const layout = node.report?.directive?.layout.number;
    let snapshot = node.snapshot();
    await atSomeWrite(target, () => (snapshot = node.snapshot()));
    // Under an older layout the node may have been a quorum by itself.
    if (layout !== cluster.status?.layout?.number || !clients.harm.mayLoseDisk(node, 2)) return false;
    return later((await putBack(clients, node, snapshot))());
  },
  'a node never returns': ({ cluster, clients: { harm } }) => {
    // Only the last can be scaled away, which is how the run gets rid of it.
    const last = cluster.nodes[(cluster.status?.layout?.current.nodes ?? 0) - 1];
    if (!last || !harm.mayLoseDisk(last)) return false;
    for (const set of [harm.dead, harm.lostDisks]) set.add(last);
    harm.noteFewerCopies();
    return last.stop();
  },
  'a blob rots': ({ clients, node, random }) => {
    const name = random.pick([...clients.names, ...clients.keys]);
    const row = random.pick(name.versions.slice(-2));
    return row ? rot(clients, node, name, row.sha256) : false;
  },
  'a bookmark is damaged': ({ node, random }) => damageBookmark(node, random.pick(['scrub', 'damage'])),
  'a disk fills up': async ({ clients, node, random, lasting }) => {
    if (clients.harm.lostDisks.size > 0) return false;
    const makeRoom = limitDisk(clients, node, random.pick([0, 20_000, 60_000]));
    return lasting().then(lasting).then(makeRoom);
  },
  'a disk is slow': async ({ node, lasting }) => {
    node.diskDelayMs = 400;
    await lasting();
    node.diskDelayMs = 0;
  },
  'a disk is read-only': async ({ node, lasting }) => {
    node.readOnly = true;
    await lasting();
    node.readOnly = false;
  },
  'the network splits': async ({ cluster, node, lasting }) => {
    const { cutOff } = cluster.world.network;
    cutOff.add(node.name);
    await lasting();
    cutOff.delete(node.name);
  },
  'packets are lost, repeated and late': async ({ cluster, lasting }) => {
    Object.assign(cluster.world.network, { faultChance: 0.05, maxDelayMs: 300 });
    await lasting();
    Object.assign(cluster.world.network, { faultChance: 0, maxDelayMs: 2 });
  },
  'disks are slow': async ({ cluster, lasting }) => {
    cluster.world.maxSyncMs = 400;
    await lasting();
    cluster.world.maxSyncMs = 2;
  },
  'a clock is wrong': async ({ node, clients, random, lasting }) => {
    const skewMs = random.pick([1, -1]) * random.pick([3000, 200_000, 400 * DAY_MS]);
    await lasting().then(clients.harm.setClock(node, skewMs));
  },
  'Redis is down, and comes back empty': async ({ cluster, lasting }) => {
    cluster.busOutages++;
    await lasting();
    cluster.busOutages--;
  },
  'bus messages are lost, repeated and late': async ({ cluster, lasting }) => {
    cluster.busFaultChance = 0.3;
    await lasting();
    cluster.busFaultChance = 0;
  },
  'the operator restarts': async ({ cluster, random, lasting }) => {
    cluster.killOperators();
    if (random.chance(0.5)) await lasting();
    cluster.killOperators();
    cluster.startOperator();
  },
  'a deposed operator lingers': async ({ cluster, lasting }) => {
    const second = cluster.startOperator();
    await lasting();
    second.kill();
  },
  'the resource is made anew': ({ cluster, clients }) => {
    clients.restores.forget();
    clients.runs.forget();
    cluster.recreate();
  },
};

export const CHANGES: Record<string, (target: Target) => unknown> = {
  'the policy changes': ({ cluster, random }) =>
    cluster.edit((spec) => (spec.gc.policy = random.pick(POLICIES))),
  'trashDays changes': ({ cluster, random }) =>
    cluster.edit((spec) => (spec.gc.trashDays = random.pick([0, 1, 7]))),
  'a compaction is requested': ({ cluster }) => void cluster.request('compaction'),
  'a restore is requested': ({ cluster }) => void cluster.requestRestore(),
  'a restore is requested with since': ({ cluster, random }) =>
    void cluster.requestRestore(cluster.world.time.nowMs() - random.pick([1000, 10_000, 60 * DAY_MS])),
  'an old restore request is applied again': ({ cluster, clients: { restores }, random }) =>
    restores.requests.length > 0 &&
    cluster.edit((spec) => (spec.restore = { requestedAt: random.pick(restores.requests) })),
  'days pass': ({ cluster, random }) => (cluster.world.time.epochMs += random.pick([1, 2, 9]) * DAY_MS),
  'the cluster is scaled': ({ cluster, random }) =>
    cluster.edit((spec) => {
      spec.nodes = random.pick([1, 2, 3, 3, 4, 5]);
      spec.replicationFactor = Math.min(spec.nodes, random.pick([1, 2, 3, 3, 3, 4]));
    }),
  'the image changes': ({ cluster, random }) =>
    cluster.edit((spec) => (spec.image = `release-${random.below(3)}`)),
};

/** For the seeds whose names are in folders. */
export const FOLDER_CHANGES: Record<string, (target: Target) => unknown> = {
  'the rules change': ({ cluster, random }) =>
    cluster.edit(({ gc }) => {
      gc.rules = someRules(random);
      const atMs = cluster.world.time.nowMs() + random.below(8000);
      gc.effectiveAt = random.chance(0.3) ? formatTimestamp(atMs) : undefined;
    }),
  'a folder is restored to a time': ({ clients, random }) => {
    const to = formatTimestamp(somePastMs(clients, random.pick(clients.names)));
    const prefix = random.pick([...FOLDERS, 'a/', undefined]);
    const exact = prefix !== undefined && random.chance(0.5);
    clients.runs.add({ restore: { prefix, to, exact } }, someDelayMs(random));
  },
  "a folder's deletes are undone": ({ clients, random }) => {
    const time = formatTimestamp(somePastMs(clients, random.pick(clients.names)));
    const restore = { prefix: random.pick(FOLDERS), since: random.pick([time, undefined]) };
    clients.runs.add({ restore }, someDelayMs(random));
  },
  'a run is taken out': async ({ cluster, clients, random }) => {
    const to = formatTimestamp(somePastMs(clients, random.pick(clients.names)));
    const name = clients.runs.add({ restore: { prefix: random.pick(FOLDERS), to } });
    await cluster.world.time.sleep(random.below(random.pick([200, 2000])));
    cluster.edit((spec) => (spec.runs = spec.runs!.filter((run) => run.name !== name)));
  },
};

export function someRules(random: Random) {
  return FOLDERS.filter(() => random.chance(0.5)).map((prefix) => ({
    prefix,
    policy: random.pick(POLICIES),
  }));
}

function someDelayMs(random: Random) {
  return random.chance(0.3) ? random.below(5000) : undefined;
}

async function atSomeWrite({ node, random, lasting }: Target, strike: (path: string) => void) {
  let calls = random.below(random.pick([5, 50]));
  node.beforeDiskCall = (operation, path) => {
    if (operation !== 'read' && operation !== 'open' && calls-- === 0) strike(path);
  };
  await lasting();
  calls = -1;
}
