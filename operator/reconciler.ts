// Runs one cluster, on any platform: observe, plan, write the status, and only then act. The write is a
// compare-and-swap, so an operator that has been deposed, or has read a stale resource, acts on nothing new.

import { BackgroundTask } from '../common/async/background-task.js';
import type { Clock } from '../common/async/clock.js';
import type { OperatorBus } from '../common/bus/bus.js';
import { type Log, messageOf } from '../common/logger.js';
import type { Status } from '../common/resource/status.js';
import type { StoreCluster } from '../common/resource/store-cluster.js';
import { isSameData } from './plain-data.js';
import { directiveOf } from './plan/directives.js';
import { plan } from './plan/plan.js';
import { type NodeReports, ROLES } from './plan/plan-context.js';
import type { Platform, Pod, UnappliedChange } from './platform.js';
import { LIVE_MS, ReportCache } from './report-cache.js';

const RECONCILE_INTERVAL_MS = 1000;
/** After a lost compare-and-swap, while the platform's view catches up. */
const CONFLICT_PAUSE_MS = 200;
const RESEND_MS = 900;
/** A process that has not taken a directive after being sent it for this long is no longer waited for. */
const DIRECTIVE_TIMEOUT_MS = 60_000;
/** A status that differs only in figures and prose is written no more often than this. */
const VOLATILE_WRITE_INTERVAL_MS = 2000;
const VOLATILE_FIELDS = new Set([
  'space',
  'percent',
  'progressedAt',
  'detail',
  'remainingSeconds',
  'message',
  'waitingFor',
  'checkpoint',
  'examined',
  'reverted',
  'revertedBytes',
  'deleted',
  'skipped',
]);

/** One cluster's metrics. */
export interface ReconcileMetrics {
  observe(resource: StoreCluster, reports: ReadonlyMap<string, NodeReports>): void;
  count(result: 'ok' | 'conflict' | 'error', seconds: number): void;
  remove(): void;
}

export interface ReconcilerOptions {
  platform: Platform;
  bus: OperatorBus;
  clock: Clock;
  log: Log;
  randomBytes: (count: number) => Buffer;
  metrics?: ReconcileMetrics;
}

export class Reconciler {
  readonly #options: ReconcilerOptions;
  readonly #reportCache: ReportCache;
  readonly #task: BackgroundTask;
  /** The latest directive that went to each process. */
  readonly #sent = new Map<string, { number: number; startedAtMs: number; atMs: number }>();
  /** The processes that are behind: the directive that each is stuck at, and since when. */
  #behind = new Map<string, { node: string; number?: number; sinceMs: number }>();
  #unappliedChanges: UnappliedChange[] = [];
  /** The generation of the spec that the unapplied changes are about. */
  #appliedGeneration: number | undefined;
  #listeningSinceMs: number;
  #lastReconcileAtMs: number;
  #lastWriteAtMs = -Infinity;

  constructor(options: ReconcilerOptions) {
    this.#options = options;
    this.#reportCache = new ReportCache(options.clock);
    this.#listeningSinceMs = this.#lastReconcileAtMs = options.clock.monotonicMs();
    this.#task = new BackgroundTask('reconciling', options, () => this.#step());
    options.bus.listen((report) => {
      if (this.#reportCache.post(report)) this.wake();
    });
  }

  /** Call when the resource or a pod has changed. */
  wake(): void {
    this.#task.wake();
  }

  async stop(): Promise<void> {
    await this.#task.stop();
    this.#options.metrics?.remove();
  }

  async #step(): Promise<number> {
    const { clock, metrics } = this.#options;
    const startMs = clock.monotonicMs();
    let result: 'ok' | 'conflict' | 'error' = 'error';
    try {
      result = await this.#reconcile();
      return result === 'ok' ? RECONCILE_INTERVAL_MS : CONFLICT_PAUSE_MS;
    } finally {
      metrics?.count(result, (clock.monotonicMs() - startMs) / 1000);
    }
  }

  async #reconcile(): Promise<'ok' | 'conflict'> {
    const { platform, bus, clock, log, randomBytes, metrics } = this.#options;
    const resource = await platform.read();
    if (!resource) return 'ok';
    // Apply a changed spec before observedGeneration rises, or `--wait` could succeed before a failure to apply it
    // shows.
    if (resource.status?.replicas && resource.metadata.generation !== this.#appliedGeneration) {
      await this.#apply(resource, resource.status.replicas);
    }
    const observation = await platform.observe(resource);
    const listenedMs = this.#listenedMs();
    const reports = this.#reportCache.live();
    const busProblem = bus.problem;
    if (
      !busProblem &&
      listenedMs < LIVE_MS &&
      awaitsFirstReports(resource.status, observation.pods, reports)
    ) {
      return 'ok';
    }

    const { status, restarts, events } = plan({
      ...observation,
      resource,
      reports,
      listenedMs,
      ignoringDirectives: this.#ignoringDirectives(),
      busProblem,
      nowMs: clock.nowMs(),
      unappliedChanges: this.#unappliedChanges,
      newClusterId: resource.status?.clusterId ?? randomBytes(8).toString('hex'),
    });
    const written = await this.#write(resource, status);
    if (!written) return 'conflict';
    this.#send(status, reports);
    this.#trackBehind(status, reports);
    for (const event of written === resource ? [] : events) {
      log[event.type === 'Warning' ? 'warn' : 'info']({ reason: event.reason }, event.message);
      platform.record(written, event);
    }
    metrics?.observe(written, reports);
    await this.#apply(written, status.replicas);
    for (const pod of restarts) await platform.restart(pod);
    return 'ok';
  }

  /**
   * For how long reports could have reached us. It restarts from zero when the bus is down or this process was
   * paused.
   */
  #listenedMs(): number {
    const nowMs = this.#options.clock.monotonicMs();
    if (this.#options.bus.problem || nowMs - this.#lastReconcileAtMs > LIVE_MS / 2) {
      this.#listeningSinceMs = nowMs;
    }
    this.#lastReconcileAtMs = nowMs;
    return nowMs - this.#listeningSinceMs;
  }

  #trackBehind(status: Status, reports: ReadonlyMap<string, NodeReports>): void {
    const before = this.#behind;
    this.#behind = new Map();
    for (const node of status.nodes) {
      for (const role of ROLES) {
        const report = reports.get(node.name)?.[role];
        const number = report?.directive?.number;
        if (!report || !node[role].directive || number === node[role].directive.number) continue;
        const known = before.get(`${node.name}/${role}`);
        const sinceMs = known && known.number === number ? known.sinceMs : this.#lastReconcileAtMs;
        this.#behind.set(`${node.name}/${role}`, { node: node.name, number, sinceMs });
      }
    }
  }

  #ignoringDirectives(): Set<string> {
    const limitMs = this.#lastReconcileAtMs - DIRECTIVE_TIMEOUT_MS;
    const overdue = [...this.#behind.values()].filter(
      ({ sinceMs }) => Math.max(sinceMs, this.#listeningSinceMs) < limitMs,
    );
    return new Set(overdue.map(({ node }) => node));
  }

  async #write(resource: StoreCluster, status: Status): Promise<StoreCluster | undefined> {
    const { platform, clock } = this.#options;
    const isRecent = clock.monotonicMs() - this.#lastWriteAtMs < VOLATILE_WRITE_INTERVAL_MS;
    if (isSameData(resource.status, status, isRecent ? VOLATILE_FIELDS : undefined)) return resource;
    const written = await platform.writeStatus(resource, status);
    if (written) {
      this.#lastWriteAtMs = clock.monotonicMs();
      this.wake();
    }
    return written;
  }

  /** A failure here is shown in the status, and keeps no directive from going out. */
  async #apply(resource: StoreCluster, nodes: number): Promise<void> {
    const unappliedChanges = await this.#options.platform
      .run(resource, nodes)
      .catch((error: unknown) => [{ stalled: false, message: `cannot apply the spec: ${messageOf(error)}` }]);
    if (unappliedChanges.length !== this.#unappliedChanges.length) this.wake();
    this.#unappliedChanges = unappliedChanges;
    this.#appliedGeneration = resource.metadata.generation;
  }

  /**
   * Resends each directive until it is reported. A restarted process gets it once more, as its saved copy is partial.
   */
  #send(status: Status, reports: ReadonlyMap<string, NodeReports>): void {
    const atMs = this.#options.clock.monotonicMs();
    for (const node of status.nodes) {
      for (const role of ROLES) {
        const report = reports.get(node.name)?.[role];
        const number = node[role].directive?.number;
        if (!report || number === undefined) continue;
        const sent = this.#sent.get(`${node.name}/${role}`);
        const wasSent = sent?.number === number && sent.startedAtMs === report.startedAtMs;
        if (wasSent && (report.directive?.number === number || atMs - sent.atMs < RESEND_MS)) continue;
        const directive = directiveOf(status, node, role);
        if (directive) this.#options.bus.send(directive);
        this.#sent.set(`${node.name}/${role}`, { number, startedAtMs: report.startedAtMs, atMs });
      }
    }
  }
}

/**
 * Whether a ready pod has yet to report. An operator that has just begun to listen waits, so as not to call it down.
 */
function awaitsFirstReports(
  status: Status | undefined,
  pods: Pod[],
  reports: ReadonlyMap<string, NodeReports>,
): boolean {
  const running = new Set(pods.filter(({ ready }) => ready).map(({ name }) => name));
  const isSilent = (name: string): boolean => ROLES.some((role) => !reports.get(name)?.[role]);
  return status?.layout !== undefined && status.nodes.some(({ name }) => running.has(name) && isSilent(name));
}
