// One pod: the real writer and verifier on one simulated disk, each in a process that can be killed.

import type { Role } from '../../common/bus/bus.js';
import {
  type Directive,
  MESSAGE_VERSION,
  type Report,
  type Retention,
  type WriterReport,
} from '../../common/bus/messages.js';
import type { Host } from '../../node/disk/host.js';
import { Verifier } from '../../node/verifier/verifier.js';
import { Writer } from '../../node/writer/writer.js';
import { diskError, type Operation, SimulatedDisk } from '../support/simulated-file-system.js';
import type { World } from './world.js';

export const VOLUME = '/volume';
export const ROLES = ['writer', 'verifier'] as const;

/** So small that a few dozen writes rotate logs, grow tables and merge levels. */
const TINY = {
  catalog: { memtableBytes: 2048, tableBytes: 2048, blockBytes: 512, levelBytes: 4096, reserveBytes: 0 },
  hashstore: { logBytes: 16_384, minPageBits: 0, checkpointRecords: 16, roundBytes: 32_768, openFiles: 4 },
};

/** Changes that come faster than this share a report, as they do in a real process. */
const REPORT_GAP_MS = 20;

interface Process {
  pid: number;
  startedAtMs: number;
  alive: boolean;
  kill(): void;
  /** Once it has opened its volume. */
  running?: Writer | Verifier;
  /** Asks for a report soon. */
  wake(): void;
  onKill: Set<() => void>;
  report?: Report;
}

export class SimulatedNode {
  disk = this.#newDisk();
  skewMs = 0;
  /** What each write and sync of its disk takes, beyond the usual. */
  diskDelayMs = 0;
  readOnly = false;
  /** How often a process reports when it has no news. */
  reportMs = 1000;
  /** Whether the platform wants its processes to run. */
  wanted = false;
  /** While above zero, a process that dies stays dead. */
  holds = 0;
  podId = 0;
  image: string | undefined;
  tuning: Parameters<typeof Writer.open>[0]['tuning'] = TINY;
  /** The retention that each process last had in force. */
  retention: Partial<Record<Role, Retention>> = {};
  onRetention = () => {};
  onReport = (_report: Report) => {};
  onWriterUnlink = (_path: string) => {};
  /** May throw, or cut the power. */
  beforeDiskCall = (_operation: Operation, _path: string) => {};
  /** The highest directive number that each role has reported, on any disk. */
  readonly #latestNumbers = { writer: 0, verifier: 0 };
  #keptSinceMs = 0;
  /** The number of a directive that only echoes the retention of a volume from the past. */
  readonly #echoes = { writer: 0, verifier: 0 };
  readonly processes: Partial<Record<Role, Process>> = {};

  constructor(
    readonly world: World,
    readonly name: string,
    readonly send: (report: Report) => void,
  ) {}

  get writer() {
    return this.processes.writer?.running as Writer | undefined;
  }

  get verifier() {
    return this.processes.verifier?.running as Verifier | undefined;
  }

  /** The latest report of the writer that runs now. */
  get report() {
    return this.processes.writer?.report as WriterReport | undefined;
  }

  /** The latest that any of its writers has had. */
  get keptSinceMs() {
    return Math.max(this.#keptSinceMs, this.writer?.keptSinceMs ?? 0);
  }

  nowMs() {
    return this.world.time.nowMs() + this.skewMs;
  }

  /** Starts what should run and does not, as a kubelet would. */
  supervise() {
    for (const role of ROLES) if (this.wanted && this.holds === 0 && !this.processes[role]) this.#start(role);
  }

  kill(...roles: Role[]) {
    for (const role of roles.length > 0 ? roles : ROLES) this.processes[role]?.kill();
  }

  /** The outcome of some work of the writer, which ends with that process. */
  unlessKilled<T>(work: Promise<T>) {
    const { onKill } = this.processes.writer!;
    return new Promise<{ value?: T; error?: unknown }>((resolve) => {
      const died = () => resolve({ error: 'the node died' });
      onKill.add(died);
      void work
        .then(
          (value) => resolve({ value }),
          (error) => resolve({ error }),
        )
        .finally(() => onKill.delete(died));
    });
  }

  /** Keeps the node down until the result is called. */
  stop() {
    this.holds++;
    this.kill();
    return () => void this.holds--;
  }

  cutPower() {
    this.kill();
    this.disk.cutPower(this.world.random);
  }

  /** Returns the disk that was taken out. */
  swapDisk(disk = this.#newDisk()) {
    this.kill();
    const before = this.disk;
    this.disk = disk;
    this.retention = {};
    return before;
  }

  /** A copy of the volume as it is at this moment, for `swapDisk`. */
  snapshot() {
    return this.#newDisk(this.disk.snapshot());
  }

  deliver(directive: Directive) {
    const { role, number, hearsay } = directive;
    const process = this.processes[role];
    const isBehind = (process?.report?.directive?.number ?? Infinity) < this.#latestNumbers[role];
    if (hearsay && isBehind) this.#echoes[role] = number;
    process?.running?.applyDirective(directive as never).then(
      () => process.wake(),
      () => undefined,
    );
  }

  #newDisk(disk = new SimulatedDisk()) {
    disk.before = (operation, path) => {
      this.beforeDiskCall(operation, path);
      if (operation === 'read' || operation === 'open') return;
      if (this.readOnly) throw diskError('EROFS', path);
      const syncs = operation === 'sync' || operation === 'syncDirectory';
      if (this.diskDelayMs > 0 && (syncs || operation === 'write'))
        return this.world.time.sleep(this.diskDelayMs);
      if (syncs) return this.world.diskDelay();
    };
    return disk;
  }

  #start(role: Role) {
    const { world, name } = this;
    const mount = this.disk.mount();
    let stopListening = () => {};
    const process: Process = {
      pid: world.nextPid++,
      startedAtMs: this.nowMs(),
      alive: true,
      wake: () => {},
      onKill: new Set(),
      kill: () => {
        this.#keptSinceMs = this.keptSinceMs;
        process.alive = false;
        mount.kill();
        stopListening();
        for (const listener of process.onKill) listener();
        if (this.processes[role] === process) delete this.processes[role];
      },
    };
    this.processes[role] = process;
    const alive = () => process.alive;
    const unlink = (path: string) => {
      if (role === 'writer' && alive()) this.onWriterUnlink(path);
      return mount.unlink(path);
    };
    const host: Host = {
      fs: { ...mount, unlink },
      clock: world.time.clock({ skewMs: () => this.skewMs, alive }),
      randomBytes: (count) => world.random.bytes(count),
      log: world.log(`${name} ${role}`, alive),
    };
    const options = { host, volume: VOLUME, node: name };
    const opening =
      role === 'writer'
        ? Writer.open({ ...options, network: world.network.endpoint(name, alive), tuning: this.tuning })
        : Verifier.open(options);
    opening.then(
      (running) => {
        if (!alive()) return;
        process.running = running;
        running.onChange = () => process.wake();
        if (running instanceof Writer)
          stopListening = world.network.listen(name, (call) => running.answer(call));
        let [reportedAtMs, cancel] = [0, () => {}];
        const tick = () => {
          reportedAtMs = world.time.elapsedMs;
          cancel = host.clock.after(this.reportMs, tick);
          this.#report(role, process);
        };
        process.wake = () => {
          cancel();
          cancel = host.clock.after(reportedAtMs + REPORT_GAP_MS - world.time.elapsedMs, tick);
        };
        tick();
      },
      (err) => {
        host.log.error({ err }, 'cannot open the volume');
        process.kill();
      },
    );
  }

  #report(role: Role, process: Process) {
    const { pid, startedAtMs, running } = process;
    const { name: node } = this;
    const addresses = role === 'writer' && { url: node, peerUrl: node };
    Promise.resolve(running?.report()).then(
      (state) => {
        if (!state || !process.alive) return;
        const { retention, number = 0 } = state.directive ?? {};
        this.#latestNumbers[role] = Math.max(this.#latestNumbers[role], number);
        // The processes of a volume from the past catch up in either order.
        const hasCaughtUp = number === this.#latestNumbers[role] && number !== this.#echoes[role];
        if (hasCaughtUp && retention !== this.retention[role]) {
          this.retention[role] = retention;
          this.onRetention();
        }
        const sender = { version: MESSAGE_VERSION, role, node, pid, startedAtMs, sentAtMs: this.nowMs() };
        process.report = Object.assign(sender, state, addresses) as Report;
        this.onReport(process.report);
        this.send(process.report);
      },
      () => undefined,
    );
  }
}
