// The real reconciler over simulated pods, with a resource kept in memory and a bus that can lose anything.

import type { OperatorBus } from '../../common/bus/bus.js';
import type { Report } from '../../common/bus/messages.js';
import { parseNodeName } from '../../common/layout.js';
import { retainsAtLeast } from '../../common/policy/rollout.js';
import {
  applyProgress,
  compactionProgress,
  conditionOf,
  type RequestProgress,
  restoreProgress,
} from '../../common/resource/resource-client.js';
import type { Spec } from '../../common/resource/spec.js';
import { API_VERSION, type StoreCluster, storeClusterSchema } from '../../common/resource/store-cluster.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import type { Platform } from '../../operator/platform.js';
import { Reconciler } from '../../operator/reconciler.js';
import { SimulatedNode } from './simulated-node.js';
import type { World } from './world.js';

const SUPERVISE_MS = 500;

export class SimulatedCluster {
  resource: StoreCluster;
  readonly nodes: SimulatedNode[] = [];
  /** The chance that a message is lost, and again that it is repeated late. */
  busFaultChance = 0;
  /** While above zero nothing crosses the bus, and what was on its way is lost. */
  busOutages = 0;
  /** The nodes that cannot reach the bus. */
  readonly offBus = new Set<string>();
  onStatus = () => {};
  onNode = (_node: SimulatedNode) => {};
  readonly #operators = new Set<{ hear(report: Report): void; wake(): void; kill(): void }>();
  #resourceVersion = 0;

  constructor(
    readonly world: World,
    spec: object,
    /** The failure domain of each ordinal. Unset: the platform has none. */
    readonly zones?: string[],
  ) {
    const metadata = { name: 'demo', resourceVersion: '0' };
    this.resource = storeClusterSchema.parse({
      apiVersion: API_VERSION,
      kind: 'StoreCluster',
      metadata,
      spec,
    });
    this.startOperator();
    const supervise = () => {
      for (const node of this.nodes) node.supervise();
      world.time.after(SUPERVISE_MS, supervise);
    };
    supervise();
  }

  get status() {
    return this.resource.status;
  }

  /** The nodes that clients can reach. */
  get serving() {
    return this.nodes.filter(({ writer }) => writer?.ready());
  }

  edit(change: (spec: Spec) => unknown) {
    const spec = structuredClone(this.resource.spec);
    change(spec);
    this.#store({ ...this.resource, spec }, 1);
  }

  /** Deletes the resource, which stops the pods, and applies it again over their volumes. */
  recreate() {
    this.killOperators();
    for (const node of this.nodes) this.#stopPod(node);
    this.#store({ ...this.resource, status: undefined }, 1);
    this.startOperator();
  }

  request(what: 'compaction' | 'restore') {
    const requestedAt = formatTimestamp(this.world.time.nowMs());
    this.edit((spec) => (spec[what].requestedAt = requestedAt));
    const progress = what === 'restore' ? restoreProgress : compactionProgress;
    return () => this.#wait(what, () => progress(this.resource, requestedAt));
  }

  compact() {
    return this.request('compaction')();
  }

  /** Also sets or clears `since`. The result waits for the restore. */
  requestRestore(sinceMs?: number) {
    this.edit((spec) => (spec.restore.since = sinceMs === undefined ? undefined : formatTimestamp(sinceMs)));
    return this.request('restore');
  }

  restore() {
    return this.request('restore')();
  }

  /** Returns once the spec is in effect on every node, and all of them are in sync. */
  async settled(mayBeDamaged = () => false) {
    await this.#wait('the spec', () => {
      const replicated = conditionOf(this.status, 'Replicated');
      const progress = applyProgress(this.resource);
      if (progress.state !== 'done') return progress;
      if (this.serving.length !== this.resource.spec.nodes)
        return { state: 'waiting', message: 'a node is down' };
      return replicated?.status === 'True' || (replicated?.reason === 'Damaged' && mayBeDamaged())
        ? progress
        : { state: 'waiting', message: `${replicated?.message}` };
    });
  }

  /** One that is already running stays, as a deposed leader might. */
  startOperator() {
    const { world } = this;
    let alive = true;
    let listener = (_report: Report) => {};
    const isDown = () => this.busOutages > 0;
    const bus: OperatorBus = {
      get problem() {
        return isDown() ? 'Redis is down' : undefined;
      },
      listen: (onReport) => (listener = onReport),
      send: (directive) =>
        alive &&
        this.#carry(directive, (sent) => this.nodes.find(({ name }) => name === sent.node)?.deliver(sent)),
      close: async () => {},
    };
    const reconciler = new Reconciler({
      platform: this.#platform(() => alive),
      bus,
      clock: world.time.clock({ skewMs: () => 0, alive: () => alive }),
      log: world.log('operator', () => alive),
      randomBytes: (count) => world.random.bytes(count),
    });
    const operator = {
      hear: (report: Report) => listener(report),
      wake: () => reconciler.wake(),
      kill: () => {
        alive = false;
        this.#operators.delete(operator);
      },
    };
    this.#operators.add(operator);
    return operator;
  }

  killOperators() {
    for (const operator of this.#operators) operator.kill();
  }

  #wait(what: string, progress: () => RequestProgress) {
    return this.world.time.eventually(() => {
      const { state, message } = progress();
      if (state !== 'done') throw new Error(`${what} is ${state}: ${message}`);
    });
  }

  #store(resource: StoreCluster, generations: number) {
    const generation = resource.metadata.generation + generations;
    const metadata = { ...resource.metadata, generation, resourceVersion: String(++this.#resourceVersion) };
    this.resource = { ...resource, metadata };
    for (const operator of generations > 0 ? this.#operators : []) operator.wake();
    return this.resource;
  }

  #carry<Message extends { node: string }>(message: Message, deliver: (message: Message) => void) {
    const { random, time } = this.world;
    if (this.busOutages > 0 || this.offBus.has(message.node) || random.chance(this.busFaultChance)) return;
    const text = JSON.stringify(message);
    const arrive = () => this.busOutages === 0 && deliver(JSON.parse(text));
    time.after(1 + random.below(5), arrive);
    if (random.chance(this.busFaultChance)) time.after(random.below(20_000), arrive);
  }

  #node(ordinal: number) {
    while (this.nodes.length <= ordinal) {
      const node = new SimulatedNode(this.world, `demo-${this.nodes.length}`, (report) =>
        this.#carry(report, (sent) => this.#operators.forEach((operator) => operator.hear(sent))),
      );
      node.onRetention = () => {
        const { writer, verifier } = node.retention;
        if (!writer || !verifier || retainsAtLeast(writer, verifier)) return;
        this.world.fail(`invariant 4: on ${node.name}, ${JSON.stringify(node.retention)}`);
      };
      this.nodes.push(node);
      this.onNode(node);
    }
    return this.nodes[ordinal]!;
  }

  #stopPod(node: SimulatedNode) {
    node.wanted = false;
    node.kill();
  }

  #platform(alive: () => boolean): Platform {
    /** A call takes a moment, and a dead operator's never returns. */
    const call = async <T>(effect: () => T) => {
      await this.world.time.sleep(1);
      return alive() ? effect() : new Promise<T>(() => {});
    };
    return {
      read: async () => this.resource,
      observe: async ({ spec }) => ({
        volumes: this.nodes.length,
        hasZones: this.zones !== undefined,
        pods: this.nodes
          .filter(({ wanted }) => wanted)
          .map(({ name, podId, image, writer, verifier }) => ({
            name,
            id: String(podId),
            zone: this.zones?.[parseNodeName(name).ordinal],
            ready: writer !== undefined && verifier !== undefined,
            outdated: image !== spec.image,
          })),
      }),
      writeStatus: (read, status) =>
        call(() => {
          if (read.metadata.resourceVersion !== this.resource.metadata.resourceVersion) return undefined;
          const written = this.#store({ ...this.resource, status }, 0);
          this.onStatus();
          return written;
        }),
      run: async ({ spec, metadata }, count) => {
        // A platform applies what it read. One that has been overtaken is put right by the next pass.
        if (!alive() || metadata.resourceVersion !== this.resource.metadata.resourceVersion) return [];
        for (const node of this.nodes.slice(count)) if (node.wanted) this.#stopPod(node);
        for (let ordinal = 0; ordinal < count; ordinal++) {
          const node = this.#node(ordinal);
          if (!node.wanted) Object.assign(node, { wanted: true, podId: node.podId + 1, image: spec.image });
        }
        return [];
      },
      restart: (pod) =>
        call(() => {
          const node = this.nodes.find(({ name, podId }) => name === pod.name && String(podId) === pod.id);
          if (node) this.#stopPod(node);
        }),
      record: () => {},
    };
  }
}
