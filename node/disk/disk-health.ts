// The health of a disk, inferred from the process's own calls. One error marks it unhealthy. It is healthy again once
// errors have stopped for a while and a probe, which is a small synced write, has succeeded.

import type { Clock } from '../../common/async/clock.js';
import type { WriterReport } from '../../common/bus/messages.js';

type DiskReport = NonNullable<WriterReport['disk']>;
type DiskFault = Exclude<DiskReport['state'], 'slow'>;
type CallKind = 'write' | 'sync' | 'other';

const FULL_ADVICE = 'raise storage.size, or delete data and compact';
const SLOW_ADVICE = 'check the disk, its limits and what else uses it, or move the node to a faster one';

/** The worst comes first. `quietMs` is how long a fault is still reported after its last error. */
const FAULTS: { state: DiskFault; codes: string[]; quietMs: number; advice: string }[] = [
  {
    state: 'readOnly',
    codes: ['EROFS', 'EACCES', 'EPERM'],
    quietMs: 2000,
    advice:
      "check the volume's mount and permissions, and the host's kernel log; if it must be mounted anew, restart the node",
  },
  {
    state: 'failing',
    codes: ['EIO', 'ENXIO', 'ENODEV', 'ENOTCONN', 'ESTALE', 'ETIMEDOUT', 'EBADMSG', 'EUCLEAN'],
    quietMs: 60_000,
    advice: "check the host's kernel log, and replace the volume if the errors go on",
  },
  {
    state: 'full',
    codes: ['ENOSPC', 'EDQUOT'],
    quietMs: 10_000,
    advice: FULL_ADVICE,
  },
];

/** A write or sync is slow beyond this. A sync gets more time for the bytes that it saves. */
const SLOW_MS = 250;
const SYNC_BYTES_PER_MS = 8000;
/**
 * Each slow call adds one to a score, and each fast call subtracts one. The disk counts as slow from when the score
 * reaches this until it is back at zero.
 */
const SLOW_SCORE = 6;
const HANG_MS = 10_000;
/** An idle disk is probed this often. */
const IDLE_MS = 30_000;

export class DiskHealth {
  /** Whether so few free bytes leave no room for new data. */
  isFullAt: (freeBytes: number) => boolean = () => false;
  readonly #clock: Clock;
  readonly #faults = new Map<DiskFault, { atMs: number; detail: string }>();
  /** For each call under way, when it will count as hanging. */
  readonly #calls = new Set<{ hangsAtMs: number }>();
  readonly #scores = { write: new SlowCallScore(), sync: new SlowCallScore() };
  #syncedAtMs: number;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#syncedAtMs = clock.monotonicMs();
  }

  /** Undefined while the disk is healthy. A detail holds no path, and no figure that changes. */
  report(): DiskReport | undefined {
    for (const { state } of FAULTS) {
      const fault = this.#faults.get(state);
      if (fault) return { state, detail: fault.detail };
    }
    const { write, sync } = this.#scores;
    const slow = write.slow || sync.slow;
    const detail = this.hang() ?? (slow && `most writes or syncs take over ${SLOW_MS} ms: ${SLOW_ADVICE}`);
    return detail ? { state: 'slow', detail } : undefined;
  }

  /** What to tell a person if a call is long overdue. */
  hang(): string | undefined {
    const nowMs = this.#clock.monotonicMs();
    if (![...this.#calls].some(({ hangsAtMs }) => nowMs > hangsAtMs)) return undefined;
    return `the disk has not answered for over ${HANG_MS / 1000} s: ${SLOW_ADVICE}`;
  }

  /** Times a call that changes the disk, records its failure, and returns the same promise. */
  watch<T>(kind: CallKind, call: Promise<T>, syncedBytes = 0): Promise<T> {
    const startedAtMs = this.#clock.monotonicMs();
    const dueAtMs = startedAtMs + SLOW_MS + syncedBytes / SYNC_BYTES_PER_MS;
    const entry = { hangsAtMs: dueAtMs + HANG_MS };
    this.#calls.add(entry);
    call.then(
      () => {
        this.#calls.delete(entry);
        if (kind === 'other') return;
        const endedAtMs = this.#clock.monotonicMs();
        this.#scores[kind].count(startedAtMs, endedAtMs, endedAtMs > dueAtMs);
        if (kind === 'sync') this.#syncedAtMs = endedAtMs;
      },
      (error: unknown) => {
        this.#calls.delete(entry);
        this.#note(diagnose(error));
      },
    );
    return call;
  }

  noteReadError(error: unknown): void {
    const found = diagnose(error);
    if (found?.state === 'failing') this.#note(found);
  }

  noteFreeBytes(freeBytes: number): void {
    if (!this.isFullAt(freeBytes)) return;
    this.#note({ state: 'full', detail: `what is free is kept for deletes and GC: ${FULL_ADVICE}` });
  }

  /** True while there is something to confirm or to clear, and when the disk has long been idle. */
  needsProbe(): boolean {
    const { write, sync } = this.#scores;
    const idle = this.#clock.monotonicMs() > this.#syncedAtMs + IDLE_MS;
    return idle || this.#faults.size > 0 || write.score > 0 || sync.score > 0;
  }

  noteProbePassed(startedAtMs: number): void {
    for (const { state, quietMs } of FAULTS) {
      const fault = this.#faults.get(state);
      if (fault && startedAtMs >= fault.atMs + quietMs) this.#faults.delete(state);
    }
  }

  #note(found: ReturnType<typeof diagnose>): void {
    if (found) this.#faults.set(found.state, { atMs: this.#clock.monotonicMs(), detail: found.detail });
  }
}

/** What an error says of the disk. Undefined if it is not the disk's doing, such as a missing file. */
export function diagnose(error: unknown): { state: DiskFault; detail: string } | undefined {
  const code = error instanceof Error && 'code' in error ? String(error.code) : '';
  const fault = FAULTS.find(({ codes }) => codes.includes(code));
  return fault && { state: fault.state, detail: `the disk answers ${code}: ${fault.advice}` };
}

/** Whether most of the recent calls of one kind were slow. */
class SlowCallScore {
  slow = false;
  score = 0;
  #countedUntilMs = -Infinity;

  count(startedAtMs: number, endedAtMs: number, slow: boolean): void {
    if (!slow) this.score = Math.max(0, this.score - 1);
    // Calls that overlap count once, since one pause of the process delays them all.
    else if (startedAtMs >= this.#countedUntilMs) {
      this.#countedUntilMs = endedAtMs;
      this.score = Math.min(SLOW_SCORE, this.score + 1);
    }
    this.slow = this.score === SLOW_SCORE || (this.slow && this.score > 0);
  }
}
