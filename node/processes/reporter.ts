import { sleep, systemClock } from '../../common/async/clock.js';
import { withoutImpliedLevel } from '../../common/feature-level.js';
import type { Log } from '../../common/logger.js';
import { MESSAGE_VERSION, type Report } from '../../common/bus/messages.js';
import { BackgroundTask } from '../../common/async/background-task.js';

const REPORT_MS = 1000;
/** Changes that come faster than this share a report. */
const MIN_GAP_MS = 20;
/** Well within what a report may carry. */
const MAX_PROBLEM_LENGTH = 2000;

type Header = Pick<Report, 'version' | 'node' | 'pid' | 'startedAtMs' | 'sentAtMs'>;
type State<R = Report> = R extends Report ? Omit<R, keyof Header> : never;

/** Reports every second, and when woken. Nothing is sent while `describe` gives undefined, as during recovery. */
export function startReporting(
  node: string,
  log: Log,
  send: (report: Report) => void,
  describe: () => Promise<State | undefined> | State | undefined,
): BackgroundTask {
  const startedAtMs = Math.floor(performance.timeOrigin);
  return new BackgroundTask('reporting', { clock: systemClock, log }, async () => {
    const state = await describe();
    if (state) {
      const header: Header = {
        version: MESSAGE_VERSION,
        node,
        pid: process.pid,
        startedAtMs,
        sentAtMs: Date.now(),
      };
      send(
        withoutImpliedLevel({ ...header, ...state, problem: state.problem?.slice(0, MAX_PROBLEM_LENGTH) }),
      );
    }
    await sleep(systemClock, MIN_GAP_MS);
    return REPORT_MS - MIN_GAP_MS;
  });
}
