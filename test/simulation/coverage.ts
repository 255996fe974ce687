// Counts the branches that a run reaches, from what the product shows anyway: its log, counters, reports and calls.

import type { Report } from '../../common/messages.js';
import type { Packet } from '../../node/replication/network.js';
import { DRILLS } from './drills.js';
import { CHANGES, FAULTS } from './faults.js';
import type { SimulatedNode } from './simulated-node.js';
import type { World } from './world.js';

/** A long run fails if one of these is never counted: the simulation has then stopped testing it. */
export const EXPECTED = [
  ...Object.keys({ ...FAULTS, ...CHANGES }),
  ...Object.keys(DRILLS).map((name) => `drill: ${name}`),
];

export class Coverage {
  /** What each process had shown by its last report. */
  readonly #shown = new Map<number, Set<string>>();

  constructor(readonly world: World) {}

  watchLog(who: string, message: string, fields: { reason?: string }) {
    this.world.count(who === 'operator' && fields.reason ? `event: ${fields.reason}` : `log: ${message}`);
  }

  watchCall(call: Packet, answer: Packet) {
    const { name, args, view } = call.message as {
      name: string;
      args: Record<string, unknown>;
      view?: object;
    };
    const { code } = answer.message as { code?: string };
    const variant = args.vouched ? ', vouched' : args.fine ? ', fine' : '';
    this.world.count(code ? `refusal: ${code}` : `call: ${name}${variant}`);
    if (view) this.world.count('a layout is passed on between nodes');
  }

  /** Each state is counted when a process enters it, and each counter once a process. */
  watchReport({ writer }: SimulatedNode, report: Report) {
    if (report.role !== 'writer' || !writer) return;
    const { disk, sync, damage, restored, damagedBookmarks = [] } = report;
    const states = [
      disk && `report: the disk is ${disk.state}`,
      sync.lacksBlobs && 'report: rows lack their blobs',
      damage.count > 0 && 'report: damage is unrepaired',
      report.restoreWaitingFor && 'report: a restore waits',
      restored?.reverted && 'report: a restore undid deletes',
      restored?.lost?.count && 'report: a restore met lost bytes',
      restored?.left?.count && 'report: a restore left older deletes',
      report.directive?.restore?.earlier?.length && 'report: a directive has earlier restores',
      ...damagedBookmarks.map((bookmark) => `report: the ${bookmark} bookmark is damaged`),
      ...Object.entries(writer.counters).map(([counter, count]) => count > 0 && `counter: ${counter}`),
    ].filter((state) => typeof state === 'string');
    for (const state of states) if (!this.#shown.get(report.pid)?.has(state)) this.world.count(state);
    this.#shown.set(report.pid, new Set(states));
  }
}
