// The latest report of each process, for as long as it counts as live. Age goes by when a report arrived, on the
// operator's monotonic clock, since a node's own clock may be anywhere. A repeated or overtaken report renews nothing.

import type { Clock } from '../common/async/clock.js';
import type { Report } from '../common/bus/messages.js';
import { MAX_NODES } from '../common/layout.js';
import type { NodeReports } from './plan/plan-context.js';

/** Processes report every second. */
export const LIVE_MS = 10_000;

/** After this many reports that are in order but older than the cached one, assume the node's clock was put back. */
const REPORTS_TO_REWIND = 3;

interface Entry {
  report: Report;
  heardAtMs: number;
  rewind?: { last: Report; count: number };
}

export class ReportCache {
  readonly #clock: Clock;
  readonly #entries = new Map<string, Entry>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Caches the report. Returns whether it changes something that should be reconciled at once. */
  post(report: Report): boolean {
    const key = `${report.node}/${report.role}`;
    const entry = this.#entries.get(key);
    if (!entry && !this.#hasRoom()) return false;
    if (entry && !isLater(report, entry.report)) {
      const { rewind } = entry;
      if (report.sentAtMs === entry.report.sentAtMs || report.sentAtMs === rewind?.last.sentAtMs) {
        return false;
      }
      entry.rewind = { last: report, count: rewind && isLater(report, rewind.last) ? rewind.count + 1 : 1 };
      if (entry.rewind.count < REPORTS_TO_REWIND) return false;
    }
    const heardAtMs = this.#clock.monotonicMs();
    this.#entries.set(key, { report, heardAtMs });
    return !entry || heardAtMs - entry.heardAtMs > LIVE_MS || summaryOf(entry.report) !== summaryOf(report);
  }

  #hasRoom(): boolean {
    if (this.#entries.size < 2 * MAX_NODES) return true;
    for (const [key, { heardAtMs }] of this.#entries) {
      if (this.#clock.monotonicMs() - heardAtMs > LIVE_MS) this.#entries.delete(key);
    }
    return this.#entries.size < 2 * MAX_NODES;
  }

  /** By node name. */
  live(): Map<string, NodeReports> {
    const reports = new Map<string, NodeReports>();
    for (const { report, heardAtMs } of this.#entries.values()) {
      const ageMs = this.#clock.monotonicMs() - heardAtMs;
      if (ageMs > LIVE_MS) continue;
      // Compare with our wall clock now and not on arrival, since it may have jumped in between.
      const skewMs = report.sentAtMs + ageMs - this.#clock.nowMs();
      const known = reports.get(report.node);
      const worstMs = known && Math.abs(known.skewMs) > Math.abs(skewMs) ? known.skewMs : skewMs;
      reports.set(report.node, { ...known, [report.role]: report, skewMs: worstMs });
    }
    return reports;
  }
}

function isLater(report: Report, than: Report): boolean {
  if (report.sentAtMs !== than.sentAtMs) return report.sentAtMs > than.sentAtMs;
  return (report.directive?.number ?? 0) > (than.directive?.number ?? 0);
}

function summaryOf(report: Report): string {
  const own =
    report.role === 'verifier'
      ? [report.rejection?.atMs]
      : [
          report.job?.id,
          report.job?.state,
          report.restored?.number,
          report.folderRestore?.id,
          report.folderRestore?.done,
          report.folderRestore?.progress.fenceMicros,
          report.preview?.id,
          report.sync.caughtUpLayout,
          report.disk?.state,
        ];
  return [report.startedAtMs, report.directive?.number, report.problem, ...own].join();
}
