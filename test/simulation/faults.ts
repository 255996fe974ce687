// What goes wrong, and what people change meanwhile. Each seed draws its own mix, so that rare faults are
// sometimes the only ones. Every fault ends by itself.

import { DAY_MS } from '../../common/clock.js';
import { ownersOf, PARTITIONS } from '../../common/layout.js';
import type { Random } from '../support/random.js';
import { diskError } from '../support/simulated-file-system.js';
import type { Clients } from './clients.js';
import type { SimulatedCluster } from './simulated-cluster.js';
import { ROLES, type SimulatedNode } from './simulated-node.js';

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
  'a disk is wiped': async ({ cluster, node }) => {
    if (!(await mayLoseDisk(cluster, node))) return;
    node.swapDisk();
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
    node.skewMs = random.pick([1, -1]) * random.pick([3000, 200_000, 400 * DAY_MS]);
    clients.maxSkewMs = Math.max(clients.maxSkewMs, Math.abs(node.skewMs));
    await lasting();
    node.skewMs = 0;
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
  'the resource is made anew': ({ cluster }) => cluster.recreate(),
};

export const CHANGES: Record<string, (target: Target) => unknown> = {
  'the policy changes': ({ cluster, random }) =>
    cluster.edit((spec) => (spec.gc.policy = random.pick(POLICIES))),
  'trashDays changes': ({ cluster, random }) =>
    cluster.edit((spec) => (spec.gc.trashDays = random.pick([0, 1, 7]))),
  'a compaction is requested': ({ cluster }) => void cluster.request('compaction'),
  'a restore is requested': ({ cluster }) => void cluster.request('restore'),
  'days pass': ({ cluster, random }) => (cluster.world.time.epochMs += random.pick([1, 2, 9]) * DAY_MS),
  'the cluster is scaled': ({ cluster, random }) =>
    cluster.edit((spec) => {
      spec.nodes = random.pick([1, 2, 3, 3, 4, 5]);
      spec.replicationFactor = Math.min(spec.nodes, random.pick([2, 3, 3, 3, 4]));
    }),
  'the image changes': ({ cluster, random }) =>
    cluster.edit((spec) => (spec.image = `release-${random.below(3)}`)),
};

async function atSomeWrite({ node, random, lasting }: Target, strike: (path: string) => void) {
  let calls = random.below(random.pick([5, 50]));
  node.beforeDiskCall = (operation, path) => {
    if (operation !== 'read' && operation !== 'open' && calls-- === 0) strike(path);
  };
  await lasting();
  calls = -1;
}

/** Invariant 1 covers the loss of a minority of a partition's disks, and one that is still refilling is lost. */
async function mayLoseDisk({ nodes, status }: SimulatedCluster, loser: SimulatedNode) {
  const layout = status?.layout;
  if (!layout || layout.next || layout.current.replicationFactor < 3) return false;
  const owners = new Set(Array.from({ length: PARTITIONS }, (_, at) => ownersOf(layout.current, at)).flat());
  const reports = await Promise.all(
    [...owners].map((at) => nodes[at] !== loser && nodes[at]?.writer?.report()),
  );
  return reports.every(
    (report) =>
      report === false ||
      (report?.directive?.layout.number === layout.number && report.sync.unsyncedPartitions === 0),
  );
}
