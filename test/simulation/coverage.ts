// Counts the branches that a run reaches, from what the product shows anyway: its log, counters, reports and calls.

import { isDeepStrictEqual } from 'node:util';
import type { Report } from '../../common/bus/messages.js';
import type { Packet } from '../../node/replication/cluster/network.js';
import type { ReplicationCounters } from '../../node/replication/replica-context.js';
import type { Key } from './bucket-clients.js';
import { BUCKET_CHANGES } from './bucket-workload.js';
import { DRILLS } from './drills.js';
import { CHANGES, FAULTS, FOLDER_CHANGES } from './faults.js';
import { overlap } from './history.js';
import { shownBy } from './key-history.js';
import type { Operation } from './name-model.js';
import type { SimulatedNode } from './simulated-node.js';
import type { World } from './world.js';

/** Two requests on one name that overlap, of which the first succeeded. */
const RACES: Record<string, (winner: Operation, other: Operation) => boolean> = {
  'a put wins under the same condition as a loser': (winner, other) =>
    winner.kind === 'put' && other.outcome === 'refused' && haveSameCondition(winner, other),
  'a delete wins under the same condition as a loser': (winner, other) =>
    winner.kind === 'delete' && other.outcome === 'refused' && haveSameCondition(winner, other),
  'puts of a piece with other bytes': (winner, other) =>
    winner.kind === 'putPiece' && other.kind === 'putPiece' && other.outcome === 'refused',
  'puts of a piece with other lives': (winner, other) =>
    winner.kind === 'putPiece' &&
    other.kind === 'putPiece' &&
    winner.value.sha256 === other.value.sha256 &&
    winner.value.expiresAtMs < other.value.expiresAtMs,
  'an undelete and a delete': (winner, other) => winner.kind === 'undelete' && other.kind === 'delete',
  'a revert and a put': (winner, other) => winner.kind === 'revert' && other.kind === 'put',
  'a delete and a restore': (winner, other) => winner.kind === 'delete' && other.kind === 'restore',
  'a put and a restore of its folder': (winner, other) => winner.kind === 'put' && other.kind === 'walk',
};

function haveSameCondition(a: Operation, b: Operation) {
  return 'condition' in a && 'condition' in b && !!a.condition && isDeepStrictEqual(a.condition, b.condition);
}

export function countVersions(world: World, { requests, ids }: Key) {
  for (const id of ids.filter((id) => id !== 'null')) {
    const own = requests.filter((request) => 'of' in request && request.of === id);
    const removedAt =
      own.find(({ kind, outcome }) => kind === 'remove' && outcome === 'done')?.end ?? Infinity;
    if (own.some((request) => request.start > removedAt && shownBy(request).length > 0))
      world.count('a removed version returns under its id');
    if (!own.some(({ kind }) => kind === 'create'))
      world.count('a version shows that no client was told it had made');
  }
}

export function countRaces(world: World, history: Operation[]) {
  for (const winner of history.filter(({ outcome }) => outcome === 'done')) {
    const others = history.filter((other) => other !== winner && overlap(other, winner));
    for (const [name, isRace] of Object.entries(RACES))
      if (others.some((other) => isRace(winner, other))) world.count(`race: ${name}`);
  }
}

/** A long run fails if one of these is never counted: the simulation has then stopped testing it. */
export const EXPECTED = [
  ...Object.keys({ ...FAULTS, ...CHANGES, ...FOLDER_CHANGES, ...BUCKET_CHANGES }),
  ...Object.keys(DRILLS).map((name) => `drill: ${name}`),
  ...Object.keys(RACES).map((name) => `race: ${name}`),
  'a blob rots that may be the only copy',
  'a blob rots, and other owners have it',
  'a download pauses',
  'a layout is passed on between nodes',
  'a live piece is put again',
  'a restore begins before the last has ended',
  'a time is read that is kept',
  'a time is read that is before keptSince',
  'a writer and its verifier have different rules',
  ...['restore', 'retention'].map((kind) => `run: a ${kind} begins that was set for a time`),
  ...['done', 'failed', 'cancelled'].map((result) => `run: a restore is ${result}`),
  ...['reverted', 'deleted', 'skipped'].map((figure) => `run: a restore has ${figure} names`),
  'listAsOf: done',
  'a body fills several blobs',
  'a layout has failure domains',
  'an object is made of several parts',
  'an upload is abandoned',
  'lifecycle rules remove versions',
  'a removed version returns under its id',
  'a version shows that no client was told it had made',
  ...['Complete', 'Abort'].map((verb) => `race: ${verb} wins an upload`),
  ...['putVersion', 'deleteKey', 'getVersion', 'listVersions', 'createUpload', 'putPart'].flatMap((verb) =>
    ['done', 'failed'].map((outcome) => `${verb}: ${outcome}`),
  ),
  ...['remove', 'amend', 'complete', 'abort'].flatMap((verb) =>
    ['done', 'refused', 'failed'].map((outcome) => `${verb}: ${outcome}`),
  ),
  'requests race on one name',
  'put: failed, diskFull',
  'download: failed, damaged',
  ...['put', 'putPiece', 'delete', 'undelete', 'revert', 'get', 'asOf', 'share', 'follow'].flatMap((verb) =>
    ['done', 'refused', 'failed'].map((outcome) => `${verb}: ${outcome}`),
  ),
  ...['append', 'digests, fine', 'holdBlob', 'mend', 'write, vouched', 'rows', 'time'].map(
    (name) => `call: ${name}`,
  ),
  ...['damaged', 'diskFull', 'layout', 'missing', 'sealed'].map((name) => `refusal: ${name}`),
  ...(
    [
      'degradedReads',
      'repeatedRows',
      'writeConflicts',
      'healedBlobs',
      'quorumFailures',
      'repairedRows',
      'scrubbedBytes',
    ] satisfies (keyof ReplicationCounters)[]
  ).map((name) => `counter: ${name}`),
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
    'a restore is held up, and will try again',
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
