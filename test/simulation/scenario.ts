// One seed's run: faults and changes under load, then calm. In the calm the cluster must converge, give
// back what was restored, serve without its operator, and in the end free everything that is deleted.

import assert from 'node:assert/strict';
import { DAY_MS } from '../../common/clock.js';
import { ownersOf, partitionOf } from '../../common/layout.js';
import { messageOf } from '../../common/log.js';
import { auditBlobs, auditUnlinks, ownedRowsOf, rowsOf } from './audit.js';
import { Clients } from './clients.js';
import { CHANGES, FAULTS, POLICIES } from './faults.js';
import { SimulatedCluster } from './simulated-cluster.js';
import { World } from './world.js';

const STORM_MS = 30_000;
const NAMES = 24;
const CLIENTS = 3;

export interface Outcome {
  failure?: string;
  journal: string[];
  /** How often each fault and change struck. */
  events: Record<string, number>;
  acknowledged: number;
}

export async function simulate(seed: number): Promise<Outcome> {
  const scenario = new Scenario(new World(seed));
  const { world, events, clients } = scenario;
  const failure = await world.time.run(() => scenario.run()).then(() => undefined, messageOf);
  return { failure, journal: world.journal, events, acknowledged: clients.acknowledged };
}

class Scenario {
  readonly cluster: SimulatedCluster;
  readonly clients: Clients;
  readonly events: Record<string, number> = {};
  #leastTrashDays: number;
  #restore: { atMs: number; requestedAtMs: number } | undefined;

  constructor(readonly world: World) {
    const { random } = world;
    const gc = { policy: random.pick(POLICIES), trashDays: random.pick([0, 1, 7]) };
    const compaction = {
      schedule: random.pick(['* * * * *', '0 3 * * *']),
      maxConcurrent: random.pick([1, 5]),
    };
    this.cluster = new SimulatedCluster(world, { nodes: random.pick([1, 3, 3, 3, 3, 4]), gc, compaction });
    this.clients = new Clients(this.cluster, NAMES);
    this.#leastTrashDays = gc.trashDays;
    this.cluster.onStatus = () => this.#watchStatus();
  }

  async run() {
    await this.cluster.settled();
    await this.#storm();
    this.world.note('simulation', 'calm');
    await this.world.time.sleep(3000);
    if (this.cluster.status?.gc.rejection) await this.cluster.compact();
    await this.cluster.settled();
    await this.#checkRestore();
    this.clients.tolerant = false;
    await this.#checkAgreement();
    await this.#checkIndependence();
    await this.#checkEmptying();
  }

  async #storm() {
    const { cluster, clients, world } = this;
    const { random, time } = world;
    const mix = [
      ...Object.entries(FAULTS).filter(() => random.chance(0.3)),
      ...Object.entries(CHANGES).filter(([name]) => name.includes('compaction') || random.chance(0.5)),
    ];
    const endAtMs = time.elapsedMs + STORM_MS;
    const stormy = () => time.elapsedMs < endAtMs;
    const lasting = () => time.sleep(random.below(random.pick([2000, 15_000])));
    const underWay: unknown[] = [clients.work(CLIENTS, stormy)];
    for (; stormy(); await time.sleep(random.below(3000))) {
      const [name, strike] = random.pick(mix);
      const node = random.pick(cluster.nodes);
      world.note('simulation', `${name} (${node.name})`);
      this.events[name] = (this.events[name] ?? 0) + 1;
      underWay.push(strike({ cluster, clients, random, node, lasting }));
      this.#leastTrashDays = Math.min(this.#leastTrashDays, cluster.resource.spec.gc.trashDays);
      // An audit that a fault cuts short proves nothing either way.
      underWay.push(this.#audit(random.pick(cluster.nodes)).catch(() => undefined));
    }
    await Promise.all(underWay);
  }

  #watchStatus() {
    const { gc, restore } = this.cluster.status!;
    // A verifier whose clock is set back under a job cannot tell that from a writer that runs ahead.
    const setBack = gc.rejection?.reason.endsWith('is in the future') && this.clients.maxSkewMs > DAY_MS;
    if (gc.rejection && !setBack)
      this.world.fail(`an honest writer was rejected: ${JSON.stringify(gc.rejection)}`);
    const atMs = Date.parse(restore.lastRestore ?? '');
    if (!(atMs > this.clients.restoredAtMs)) return;
    this.clients.restoredAtMs = atMs;
    this.#restore = { atMs, requestedAtMs: this.world.time.elapsedMs };
  }

  async #audit(node: SimulatedCluster['nodes'][number]) {
    if (!node.writer) return;
    await auditUnlinks(node);
    await auditBlobs(node, this.clients.maxSkewMs);
  }

  /** Invariant 6, for the latest restore. A resource that is made anew may have forgotten one that it had just begun. */
  async #checkRestore() {
    const restore = this.#restore;
    if (!restore || this.#leastTrashDays === 0) return;
    if (Date.parse(this.cluster.status!.restore.lastRestore ?? '') !== restore.atMs) return;
    for (const [address, history] of this.clients.histories) {
      const sha256 = history.deletedValue(restore.atMs - this.#leastTrashDays * DAY_MS, restore);
      if (sha256)
        assert.equal(await this.clients.get(address), sha256, `invariant 6: ${address.name} is not back`);
    }
  }

  /** Every owner ends up with the same newest row of every name, and nobody else counts it as theirs. */
  async #checkAgreement() {
    const { cluster, clients } = this;
    await cluster.compact();
    const shape = cluster.status!.layout!.current;
    const owned = await Promise.all(cluster.serving.map(ownedRowsOf));
    for (const address of clients.histories.keys()) {
      const sha256 = await clients.get(address);
      const heads = owned.map((rows) => rows.find(({ name }) => name === address.name));
      const owners = ownersOf(shape, partitionOf(address.name));
      for (const [ordinal, head] of heads.entries()) {
        const where = `${address.name} on demo-${ordinal}`;
        if (!owners.includes(ordinal)) assert.equal(head, undefined, `${where} should be disowned`);
        else if (sha256) assert.equal(head?.sha256, sha256, `${where} has not converged`);
      }
    }
    for (const node of cluster.serving) await this.#audit(node);
  }

  /** Invariant 9, and invariant 1 once more. */
  async #checkIndependence() {
    const { cluster, clients, world } = this;
    const running = cluster.serving.length;
    cluster.killOperators();
    cluster.busOutages++;
    for (const node of cluster.nodes) node.cutPower();
    await world.time.eventually(() => assert.equal(cluster.serving.length, running, 'a node does not start'));
    let requests = 10;
    await clients.work(CLIENTS, () => requests-- > 0);
    for (const address of clients.histories.keys()) await clients.get(address);
    cluster.busOutages--;
    cluster.startOperator();
  }

  async #checkEmptying() {
    const { cluster, clients, world } = this;
    for (const address of clients.histories.keys()) await clients.delete(address);
    cluster.edit((spec) => {
      spec.gc = { policy: 'versions = 1', trashDays: 0 };
      spec.compaction.maxConcurrent = spec.nodes;
    });
    await cluster.settled();
    await cluster.compact();
    for (const node of cluster.serving) {
      assert.deepEqual(await rowsOf(node), [], `${node.name} keeps rows of what is deleted`);
      await world.time.eventually(async () => {
        const { liveBytes, trashBytes, deadBytes, awaitingUnlinkBytes } = (await node.writer!.report()).space;
        assert.deepEqual(
          [liveBytes, trashBytes, deadBytes, awaitingUnlinkBytes],
          [0, 0, 0, 0],
          `${node.name} keeps bytes`,
        );
      }, 10_000);
    }
  }
}
