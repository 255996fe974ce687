// Counts the branches that a run reaches, from what the product shows anyway: its log, counters, reports and calls.

import type { Report } from '../../common/bus/messages.js';
import type { Packet } from '../../node/replication/cluster/network.js';
import { DRILLS } from './drills.js';
import { CHANGES, FAULTS } from './faults.js';
import type { SimulatedNode } from './simulated-node.js';
import type { World } from './world.js';

/** A long run fails if one of these is never counted: the simulation has then stopped testing it. */
export const EXPECTED = [
  ...Object.keys({ ...FAULTS, ...CHANGES }),
  ...Object.keys(DRILLS).map((name) => `drill: ${name}`),
  'a blob rots that may be the only copy',
  'a blob rots, and other owners have it',
  'a download pauses',
  'a layout is passed on between nodes',
  'a live piece is put again',
  'a restore begins before the last has ended',
  'requests race on one name',
  'put: failed, diskFull',
  'download: failed, damaged',
  ...['put', 'putPiece', 'delete', 'undelete', 'revert', 'get', 'share', 'follow'].flatMap((verb) =>
    ['done', 'refused', 'failed'].map((outcome) => `${verb}: ${outcome}`),
  ),
  ...['append', 'digests, fine', 'holdBlob', 'mend', 'write, vouched', 'rows', 'time'].map(
    (name) => `call: ${name}`,
  ),
  ...['damaged', 'diskFull', 'layout', 'missing', 'sealed'].map((name) => `refusal: ${name}`),
  ...[
    'degradedReads',
    'repeatedRows',
    'writeConflicts',
    'mendedBlobs',
    'quorumFailures',
    'repairedRows',
    'scrubbedBytes',
  ].map((name) => `counter: ${name}`),
  ...[
    'Adopted',
    'BlobsMissing',
    'ClockSkew',
    'GCBlocked',
    'JobFailed',
    'RequestIgnored',
    'Restarting',
    'RestoreIncomplete',
    'RestoreLeftDeletes',
    'Scaled',
    'ScalingCalledOff',
  ].map((name) => `event: ${name}`),
  ...[
    'GC job aborted',
    'GC job failed',
    'cannot open the volume',
    'every row has its blobs again',
    'this volume is out of date, and resyncs',
  ].map((name) => `log: ${name}`),
  ...[
    'a directive has earlier restores',
    'a restore met lost bytes',
    'a restore undid deletes',
    'a restore waits',
    'damage is unrepaired',
    'the damage bookmark is damaged',
    'the scrub bookmark is damaged',
    'the disk is failing',
    'the disk is full',
    'the disk is readOnly',
    'the disk is slow',
  ].map((name) => `report: ${name}`),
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
