// One seed's run: faults and changes under load, then calm. In the calm the cluster must converge, pass a drill,
// serve without its operator, and in the end free everything that is deleted. Then every history is checked.

import assert from 'node:assert/strict';
import { DAY_MS } from '../../common/async/clock.js';
import { messageOf } from '../../common/logger.js';
import { partitionOf } from '../../common/layout.js';
import type { StoredRow } from '../../node/catalog/rows/row.js';
import { CHUNK_BYTES } from '../../node/replication/limits.js';
import { auditBlobs, auditUnlinks, ownedRowsOf, rowsOf, tenuresOf } from './audit.js';
import { BucketClients } from './bucket-clients.js';
import { BUCKET_CHANGES, createBuckets, emptyBuckets, workOnBuckets } from './bucket-workload.js';
import { Clients, type Name } from './clients.js';
import { countRaces, countVersions, Coverage } from './coverage.js';
import { DRILLS } from './drills.js';
import { CHANGES, FAULTS, FOLDER_CHANGES, POLICIES, someRules } from './faults.js';
import { Harm } from './harm.js';
import { checkHistory, overlap } from './history.js';
import { findFatalDelete } from './link-history.js';
import type { Operation } from './name-model.js';
import { Restores } from './restores.js';
import { findShortfall } from './retention-model.js';
import { FOLDERS, Runs } from './runs.js';
import { SimulatedCluster } from './simulated-cluster.js';
import type { SimulatedNode } from './simulated-node.js';
import { somePastMs, work } from './workload.js';
import { World } from './world.js';

const STORM_MS = 30_000;
const NAMES = 18;
/** Nodes and copies. */
const SHAPES = [
  [1, 1],
  [2, 1],
  [2, 2],
  [3, 3],
  [3, 3],
  [3, 3],
  [3, 3],
  [3, 3],
  [4, 3],
] as const;
/** The failure domains of five nodes. */
const ZONES = ['abcab', 'aabbc', 'ababa'];

/** With `drill`, the seed runs that drill in place of the one that it would draw. */
export async function simulate(seed: number, drill?: string) {
  const world = new World(seed);
  const scenario = new Scenario(world, drill, seed % 2 === 0, seed % 3 === 0, seed % 5 < 2);
  const failure = await world.time.run(() => scenario.run()).then(() => undefined, messageOf);
  return { failure, world };
}

class Scenario {
  readonly cluster: SimulatedCluster;
  readonly harm: Harm;
  readonly restores: Restores;
  readonly runs: Runs;
  readonly clients: Clients;
  readonly buckets: BucketClients;
  readonly #names: Name[];
  #layoutNumber: number | undefined;

  constructor(
    readonly world: World,
    readonly drill: string | undefined,
    /** Whether the storm has names in folders, rules, runs and reads of the past. */
    readonly hasFolders: boolean,
    /** Whether it has clients of buckets too, and bodies that fill several blobs. */
    readonly hasBuckets: boolean,
    hasZones: boolean,
  ) {
    const { random } = world;
    const rules = hasFolders ? someRules(random) : undefined;
    const gc = { policy: random.pick(POLICIES), rules, trashDays: random.pick([0, 1, 7]) };
    const compaction = {
      schedule: random.pick(['* * * * *', '0 3 * * *']),
      maxConcurrent: random.pick([1, 5]),
    };
    const [nodes, replicationFactor] = random.pick(SHAPES);
    const zones = hasZones ? random.pick(ZONES).split('') : undefined;
    const spec = { nodes, replicationFactor, gc, compaction };
    const cluster = (this.cluster = new SimulatedCluster(world, spec, zones));
    this.harm = new Harm(cluster);
    this.restores = new Restores(cluster);
    this.runs = new Runs(cluster, this.harm, this.restores);
    this.clients = new Clients(cluster, this.harm, this.restores, this.runs);
    this.buckets = new BucketClients(this.clients);
    const folders = hasFolders ? ['', ...FOLDERS] : [''];
    this.#names = Array.from({ length: NAMES }, (_, at) =>
      this.clients.newName(at % 3 === 0 ? 'piece' : 'object', undefined, folders[at % folders.length]),
    );
    const coverage = new Coverage(world);
    world.onLog = (who, message, fields) => {
      this.restores.watchLog(who, message, fields);
      this.buckets.watchLog(message, fields);
      coverage.watchLog(who, message, fields);
      if (message.startsWith('rows are taken without their blobs'))
        this.harm.everLacking.add(this.cluster.nodes.find(({ name }) => who === `${name} writer`)!);
    };
    world.network.onAnswer = (call, answer) => coverage.watchCall(call, answer);
    // Reports without news and flushes of a few rows are much of a seed's cost, so only some seeds have the most.
    const [reportMs, memtableBytes] = [
      random.pick([1000, 3000, 3000, 3000]),
      random.pick([2048, 4096, 8192]),
    ];
    cluster.onNode = (node) => {
      node.reportMs = reportMs;
      const catalog = { ...node.tuning?.catalog, memtableBytes };
      node.tuning = {
        ...node.tuning,
        catalog,
        minPartBytes: 1,
        maxBlobBytes: hasBuckets ? CHUNK_BYTES : undefined,
      };
      node.onRetention = () => this.#watchRetention(node);
      node.onReport = (report) => coverage.watchReport(node, report);
    };
    cluster.onStatus = () => this.#watchStatus();
  }

  async run() {
    const { cluster, world } = this;
    await cluster.settled();
    if (this.hasBuckets) await createBuckets(this.buckets);
    await this.#storm();
    await world.time.sleep(3000);
    if (cluster.status?.gc.rejection) await cluster.compact();
    await this.runs.allEnded();
    await this.#settle();
    this.clients.stormy = false;
    await this.#checkAgreement();
    await this.#runDrill();
    await this.#checkMending();
    await this.#checkIndependence();
    await this.#checkEmptying();
    this.#checkHistories();
    this.buckets.checkHistories();
    for (const key of this.buckets.keys) countVersions(world, key);
  }

  async #storm() {
    const { cluster, clients, buckets, world } = this;
    const { random, time } = world;
    const mix = [
      ...Object.entries(FAULTS).filter(() => random.chance(0.25)),
      ...Object.entries(CHANGES).filter(([name]) => name.includes('compaction') || random.chance(0.5)),
      ...Object.entries(this.hasFolders ? FOLDER_CHANGES : {}).filter(
        ([name]) => name.includes('to a time') || random.chance(0.6),
      ),
      ...Object.entries(this.hasBuckets ? BUCKET_CHANGES : {}).filter(() => random.chance(0.5)),
    ];
    const endAtMs = time.elapsedMs + STORM_MS;
    const stormy = () => time.elapsedMs < endAtMs;
    const lasting = () =>
      time.sleep(Math.min(random.below(random.pick([2000, 15_000])), endAtMs + 3000 - time.elapsedMs));
    const underWay: unknown[] = [work(clients, this.#names, stormy)];
    if (this.hasBuckets) underWay.push(workOnBuckets(buckets, stormy));
    const aftermath: Promise<unknown>[] = [];
    const later = (task: Promise<unknown>) =>
      void aftermath.push(task.catch((error) => world.fail(messageOf(error))));
    for (; stormy(); await time.sleep(random.below(3000))) {
      const [name, strike] = random.pick(mix);
      const node = random.pick(cluster.nodes);
      world.note('simulation', `${name} (${node.name})`);
      const struck = Promise.resolve(strike({ cluster, clients, buckets, random, node, lasting, later }));
      underWay.push(struck.then((applied) => applied === false || world.count(name)));
      // An audit that a fault cuts short proves nothing either way.
      underWay.push(this.#audit(random.pick(cluster.nodes)).catch(() => undefined));
    }
    await Promise.all(underWay);
    world.note('simulation', 'calm');
    for (const dead of this.harm.dead) {
      cluster.edit((spec) => {
        spec.nodes = Math.min(spec.nodes, cluster.nodes.indexOf(dead));
        spec.replicationFactor = Math.min(spec.nodes, spec.replicationFactor!);
      });
    }
    await Promise.all(aftermath);
  }

  #watchStatus() {
    const { gc, layout } = this.cluster.status!;
    // A verifier whose clock is set back under a job cannot tell that from a writer that runs ahead.
    const setBack = gc.rejection?.reason.endsWith('is in the future') && this.harm.maxSkewMs > DAY_MS;
    if (gc.rejection && !setBack)
      this.world.fail(`an honest writer was rejected: ${JSON.stringify(gc.rejection)}`);
    if (layout?.number !== this.#layoutNumber) {
      this.harm.noteFewerCopies();
      if (layout?.current.domains) this.world.count('a layout has failure domains');
    }
    this.#layoutNumber = layout?.number;
    this.restores.watchStatus();
    this.runs.watchStatus();
  }

  #watchRetention({ name, retention }: SimulatedNode) {
    const { writer, verifier } = retention;
    if (!writer || !verifier) return;
    if (writer.policy !== verifier.policy && `${writer.policy}${verifier.policy}`.includes(';'))
      this.world.count('a writer and its verifier have different rules');
    const shortfall = findShortfall(writer, verifier);
    if (shortfall) this.world.fail(`invariant 4: ${name} lacks ${shortfall}: ${JSON.stringify(retention)}`);
  }

  #settle() {
    return this.cluster.settled(() => this.harm.lost.length > 0);
  }

  /** What has rotted is passed over until it has had time to be mended. */
  async #audit(node: SimulatedNode, damaged = this.harm.rotten) {
    if (!node.writer) return;
    await auditUnlinks(node);
    const lacking = await this.#mayLack(node);
    await auditBlobs(node, this.harm.maxSkewMs, (row) => damaged.includes(row.sha256) || lacking(row));
  }

  /** The rows whose blobs the node may lack, because it took them without. */
  async #mayLack(node: SimulatedNode): Promise<(row: StoredRow) => boolean> {
    const { cluster, clients, harm } = this;
    if (!harm.everLacking.has(node)) return () => false;
    if (clients.stormy) return () => true;
    const others = cluster.serving.filter((other) => other !== node);
    const [tenures, ...held] = await Promise.all([tenuresOf(node), ...others.map(ownedRowsOf)]);
    const elsewhere = new Set(held.flat().map(({ version }) => version));
    // It may have given the partition up before it had them, or the others may have emptied their trash first.
    return (row) =>
      clients.stormy ||
      node.report?.sync.lacksBlobs === true ||
      !harm.ownersOf(row).includes(node) ||
      row.tenure < tenures[partitionOf(row.name)]! ||
      (row.trashed !== undefined && !elsewhere.has(row.version));
  }

  /** Every owner ends up with the same newest row of every name, and nobody else counts it as theirs. */
  async #checkAgreement() {
    const { cluster, clients } = this;
    await cluster.compact();
    const owned = await Promise.all(cluster.serving.map(ownedRowsOf));
    for (const name of clients.names) {
      const { address } = name;
      const found = await clients.get(name);
      for (const [index, node] of cluster.serving.entries()) {
        const head = owned[index]!.find((row) => row.name === address.name);
        const where = `${address.name} on ${node.name}`;
        if (!this.harm.ownersOf(address).includes(node))
          assert.equal(head, undefined, `${where} should be disowned`);
        else if (found) assert.equal(head?.sha256, found.sha256, `${where} has not converged`);
      }
      if (this.hasFolders && address.space === 'object')
        await clients.getAsOf(name, somePastMs(clients, name));
      for (const link of name.links) await clients.follow(name, link);
    }
    for (const key of this.buckets.keys) await this.buckets.checkAgreement(key);
    for (const node of cluster.serving) await this.#audit(node);
  }

  async #runDrill() {
    const { cluster, clients, world } = this;
    const { random } = world;
    const copies = cluster.status!.layout!.current.replicationFactor;
    const possible = Object.keys(DRILLS).filter((name) => copies >= (DRILLS[name]!.leastCopies ?? 1));
    // Fewer seeds end with enough copies for these, so they count thrice.
    const demanding = possible.filter((name) => DRILLS[name]!.leastCopies);
    const name = this.drill ?? random.pick([...possible, ...demanding, ...demanding]);
    if (!possible.includes(name)) return;
    const node = random.pick(cluster.serving);
    const peer = cluster.serving.find((other) => other !== node) ?? node;
    world.note('simulation', `drill: ${name} (${node.name})`);
    world.count(`drill: ${name}`);
    const settle = () => this.#settle();
    const retain = (policy: string, trashDays: number) => {
      cluster.edit((spec) => (spec.gc = { policy, trashDays }));
      return settle();
    };
    await DRILLS[name]!.run({ cluster, clients, buckets: this.buckets, node, peer, settle, retain });
    await settle();
  }

  /** Within a week the scrub finds all rot, and what some owner still has is mended. */
  async #checkMending() {
    const { cluster, harm, world } = this;
    const mendable = harm.rotten.filter((sha256) => !harm.lost.includes(sha256));
    if (mendable.length === 0) return;
    world.time.epochMs += 8 * DAY_MS;
    for (const node of cluster.serving) {
      const sound = (row: StoredRow) => !mendable.includes(row.sha256) || row.trashed !== undefined;
      await world.time.eventually(() => auditBlobs(node, harm.maxSkewMs, sound, assert.fail), 60_000);
    }
  }

  /** Invariant 9, and invariant 1 once more. */
  async #checkIndependence() {
    const { cluster, clients, world } = this;
    const running = cluster.serving.length;
    cluster.killOperators();
    cluster.busOutages++;
    for (const node of cluster.nodes) node.cutPower();
    await world.time.eventually(() => assert.equal(cluster.serving.length, running, 'a node does not start'));
    // They start at the same moment, and each may ask the others where they stand before it votes.
    await world.time.sleep(250);
    let requests = 10;
    await work(clients, this.#names, () => requests-- > 0, [50]);
    for (const name of clients.names) await clients.get(name);
    for (const key of this.buckets.keys) await this.buckets.get(key);
    cluster.busOutages--;
    cluster.startOperator();
  }

  async #checkEmptying() {
    const { cluster, clients, world } = this;
    if (this.buckets.names.length > 0) await emptyBuckets(this.buckets, () => this.#settle());
    for (const name of clients.names) await clients.delete(name);
    const links = (await Promise.all(cluster.serving.map(ownedRowsOf)))
      .flat()
      .filter(({ space }) => space === 'link');
    for (const name of new Set(links.map(({ name }) => name)))
      await cluster.serving[0]!.writer!.coordinator.delete({ space: 'link', name });
    cluster.edit((spec) => {
      spec.gc = { policy: 'versions = 1', trashDays: 0 };
      spec.compaction.maxConcurrent = spec.nodes;
    });
    await this.#settle();
    await cluster.compact();
    for (const node of cluster.serving) {
      const rows = await rowsOf(node);
      assert.equal(rows.length, 0, `${node.name} keeps rows of what is deleted: ${JSON.stringify(rows)}`);
      await world.time.eventually(async () => {
        const { liveBytes, trashBytes, deadBytes, awaitingUnlinkBytes } = (await node.writer!.report()).space;
        const kept = { liveBytes, trashBytes, deadBytes, awaitingUnlinkBytes };
        assert.ok(!Object.values(kept).some(Boolean), `${node.name} keeps bytes: ${JSON.stringify(kept)}`);
      }, 40_000);
    }
    await cluster.settled();
  }

  #checkHistories() {
    const { clients, harm, restores, world } = this;
    const ofRestores = restores.operations(harm.maxSkewMs, harm.lost);
    for (const { address, operations, deletes, links } of clients.names) {
      const history: Operation[] = [
        ...operations,
        ...deletes.map((made): Operation => ({
          ...made,
          kind: 'delete',
          deletion: restores.deletionOf(made),
        })),
        ...ofRestores,
        ...this.runs.operations(address),
      ];
      const stale = harm.stale.get(address.name) ?? [];
      const violation = checkHistory(history, stale);
      countRaces(world, history);
      if (violation)
        throw new Error(`invariants 1, 2, 6, 7, 10, 14: on ${address.name.slice(0, 8)}, ${violation}`);
      for (const { id, sha256, made, served } of links) {
        for (const request of served) {
          const excused = stale.some((span) => overlap(span, { start: made.start, end: request.end }));
          if (!excused && findFatalDelete(history, sha256, made, request))
            throw new Error(`link ${id} is served after ${address.name.slice(0, 8)} was deleted`);
        }
      }
    }
  }
}
