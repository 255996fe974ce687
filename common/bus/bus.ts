// The bus carries directives from the operator to the processes, and their reports back. It stores nothing, and a
// message may be lost, repeated or late. So processes report every second, and the operator repeats a directive until
// a report shows that it was applied.

import type { Directive, Report } from './messages.js';

export type Role = Directive['role'];

/** The operator's end, for one cluster. */
export interface OperatorBus {
  /** Why no report can arrive now, if that is known. Silence then says nothing about the nodes. */
  readonly problem: string | undefined;
  /** Sets the one listener. It is given only valid reports. */
  listen(onReport: (report: Report) => void): void;
  /** Never throws or waits. */
  send(directive: Directive): void;
  close(): Promise<void>;
}

/** A writer's or verifier's end. */
export interface ProcessBus {
  /** Never throws or waits. */
  report(report: Report): void;
  close(): Promise<void>;
}
