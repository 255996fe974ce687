// The real reconciler and planner over model nodes, in simulated time. Whatever a test does, invariant 4 is
// checked after every directive, and every status must pass the schema.

import { expect } from 'vitest';
import { withoutImpliedLevel } from '../../common/feature-level.js';
import { silentLog } from '../../common/logger.js';
import type { Directive, Report } from '../../common/bus/messages.js';
import { retainsAtLeast } from '../../common/policy/rollout.js';
import { applyProgress, conditionOf, RUN_ANNOTATION } from '../../common/resource/resource-client.js';
import type { Spec } from '../../common/resource/spec.js';
import { type Condition, statusSchema } from '../../common/resource/status.js';
import { API_VERSION, type StoreCluster, storeClusterSchema } from '../../common/resource/store-cluster.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import type { ClusterEvent, Platform } from '../../operator/platform.js';
import { Reconciler } from '../../operator/reconciler.js';
import { SimulatedTime } from '../simulation/simulated-time.js';
import { Random } from '../support/random.js';
import { summaryOf } from '../support/test-cluster.js';
import { ModelNode } from './model-node.js';

export class ModelCluster {
  readonly time = new SimulatedTime();
  readonly nodes: ModelNode[] = [];
  readonly events: ClusterEvent[] = [];
  /** Each change of a process's retention, in order. */
  readonly changes: { node: string; role: string; policy: string; trashDays: number }[] = [];
  readonly counts = { statusWrites: 0, directives: 0, directiveBytes: 0, reports: 0, reportBytes: 0 };
  readonly random: Random;
  resource: StoreCluster;
  busDown = false;
  /** By ordinal. Without them the platform has no failure domains. */
  zones: (string | undefined)[] | undefined;
  /** While it is set, the platform makes no pod. */
  missingPodProblem: string | undefined;
  /** The chance that a message is lost, and again that it arrives up to 20 s late. */
  faultChance = 0;
  /** Runs after every directive and every second. */
  invariant = () => {};
  readonly #operators = new Set<{ hear?: (report: Report) => void }>();
  #serial = 0;

  static async settled(spec: object, seed = 1) {
    const cluster = new ModelCluster(spec, seed);
    await cluster.settle();
    cluster.changes.length = 0;
    return cluster;
  }

  constructor(spec: object, seed = 1) {
    this.random = new Random(seed);
    this.resource = storeClusterSchema.parse({
      apiVersion: API_VERSION,
      kind: 'StoreCluster',
      metadata: { name: 'demo' },
      spec,
    });
    this.startOperator();
    const tick = () => {
      for (const node of this.nodes) this.#report(node);
      this.invariant();
      this.time.after(1000, tick);
    };
    tick();
  }

  get status() {
    return this.resource.status!;
  }

  /** How many jobs each node has begun. */
  get jobCounts() {
    return this.nodes.map(({ jobs }) => jobs.length);
  }

  condition(type: Condition['type']) {
    return conditionOf(this.status, type)!;
  }

  edit(change: (spec: Spec) => unknown) {
    const { metadata, spec } = structuredClone(this.resource);
    change(spec);
    this.resource = {
      ...this.resource,
      spec,
      metadata: { ...metadata, generation: metadata.generation + 1 },
    };
  }

  request(what: 'compaction' | 'restore', inMs = 0) {
    const requestedAt = formatTimestamp(this.time.nowMs() + inMs);
    this.edit((spec) => (spec[what].requestedAt = requestedAt));
    return requestedAt;
  }

  /** Adds a run as a command does, or with no `run` removes it. The generation stays. */
  annotate(name: string, run?: object | string) {
    const { [RUN_ANNOTATION + name]: _old, ...annotations } = this.resource.metadata.annotations ?? {};
    if (run) annotations[RUN_ANNOTATION + name] = typeof run === 'string' ? run : JSON.stringify(run);
    this.resource = { ...this.resource, metadata: { ...this.resource.metadata, annotations } };
  }

  in(seconds: number) {
    return formatTimestamp(this.time.nowMs() + seconds * 1000);
  }

  /** The latest entry of that name in the history. */
  past(name: string) {
    return this.status.history!.find((entry) => entry.name === name);
  }

  upcoming(name: string) {
    return this.status.upcoming!.find((entry) => entry.name === name);
  }

  async ended(name: string, seconds?: number) {
    await this.until(() => this.past(name)?.result, seconds);
    return this.past(name)!;
  }

  said(reason: string) {
    return this.events.filter((event) => event.reason === reason).map(({ message }) => message);
  }

  pass(seconds: number) {
    return this.time.run(() => this.time.sleep(seconds * 1000));
  }

  until(check: () => unknown, seconds = 600) {
    const attempt = () => {
      if (!check()) throw new Error(`still waiting for ${check}; ${summaryOf(this.status)}`);
    };
    return this.time.run(() => this.time.eventually(attempt, seconds * 1000));
  }

  settle(seconds?: number) {
    return this.until(() => applyProgress(this.resource).state === 'done', seconds);
  }

  /** Deletes the resource, which stops the pods, and applies it again over their volumes. */
  recreate(change: (spec: Spec) => unknown = () => {}) {
    this.killOperators();
    for (const node of this.nodes) node.pod = undefined;
    this.edit(change);
    this.resource = { ...this.resource, status: undefined };
    this.startOperator();
  }

  killOperators() {
    this.#operators.clear();
  }

  /** One that is already running stays, as a deposed leader might. */
  startOperator() {
    const operator: { hear?: (report: Report) => void } = {};
    this.#operators.add(operator);
    const problem = () => (this.busDown ? 'Redis at redis:6379 cannot be reached' : undefined);
    new Reconciler({
      platform: this.#platform(),
      bus: {
        get problem() {
          return problem();
        },
        listen: (onReport) => (operator.hear = onReport),
        send: (directive) => this.#carry('directive', directive, (sent) => this.#deliver(sent)),
        close: async () => {},
      },
      clock: this.time.clock({ skewMs: () => 0, alive: () => this.#operators.has(operator) }),
      log: { ...silentLog, warn: ({ err }: { err?: Error }) => err && this.time.abort(err) },
      randomBytes: (count) => this.random.bytes(count),
    });
  }

  #carry<T>(kind: 'directive' | 'report', message: T, deliver: (message: T) => void) {
    const text = JSON.stringify(message);
    this.counts[`${kind}s`]++;
    this.counts[`${kind}Bytes`] += text.length;
    if (this.busDown || this.random.chance(this.faultChance)) return;
    const late = this.random.chance(this.faultChance);
    // A timer for each report of each node would be most of the cost of a test.
    if (kind === 'report' && !late) deliver(JSON.parse(text));
    else this.time.after(late ? this.random.below(20_000) : 1, () => deliver(JSON.parse(text)));
  }

  #report(node: ModelNode) {
    for (const report of node.up ? node.reports() : []) {
      if (node.verifierDown && report.role === 'verifier') continue;
      this.#carry('report', withoutImpliedLevel(report), (sent) =>
        this.#operators.forEach(({ hear }) => hear?.(sent)),
      );
    }
  }

  #deliver(directive: Directive) {
    const node = this.nodes.find(({ name }) => name === directive.node)!;
    const { role } = directive;
    const before = JSON.stringify(node.volume[role]?.retention);
    node.applyDirective(directive);
    const { writer, verifier, [role]: own } = node.volume;
    if (own && JSON.stringify(own.retention) !== before) {
      this.changes.push({ node: node.name, role, ...own.retention });
      if (writer && verifier)
        expect(retainsAtLeast(writer.retention, verifier.retention), 'invariant 4').toBe(true);
    }
    this.invariant();
  }

  #platform(): Platform {
    return {
      read: async () => this.resource,
      observe: async ({ spec }) => ({
        volumes: this.nodes.length,
        hasZones: this.zones !== undefined,
        missingPodProblem: this.missingPodProblem,
        pods: this.nodes.flatMap(({ name, pod, up, verifierDown, platform }, ordinal) =>
          pod
            ? {
                name,
                id: pod.id,
                ready: up && !verifierDown,
                writerReady: up,
                stopped: pod.stopped,
                running: up || pod.stopped,
                zone: this.zones?.[ordinal],

                outdated: pod.image !== spec.image || pod.verifierImage !== spec.verifier?.image,
                ...platform,
              }
            : [],
        ),
      }),
      writeStatus: async (read, status) => {
        // Rivals that heard different reports overwrite each other. If that took no time, time would stand still.
        if (this.#operators.size > 1) await this.time.sleep(20);
        if (read !== this.resource) return undefined;
        this.counts.statusWrites++;
        return (this.resource = { ...read, status: statusSchema.parse(status) });
      },
      run: async ({ spec }, count) => {
        while (this.nodes.length < count)
          this.nodes.push(new ModelNode(`demo-${this.nodes.length}`, this.time));
        for (const [ordinal, node] of this.nodes.entries()) {
          if (ordinal >= count) node.pod = undefined;
          else if (!node.pod && !this.missingPodProblem) {
            node.pod = {
              id: String(++this.#serial),
              image: spec.image,
              verifierImage: spec.verifier?.image,
              stopped: spec.stoppedNodes?.includes(node.name),
            };
            node.restart();
          }
        }
        return [];
      },
      restart: async ({ id }) => {
        for (const node of this.nodes) if (node.pod?.id === id) node.pod = undefined;
      },
      record: (_resource, event) => void this.events.push(event),
    };
  }
}
