// A node reduced to what the operator can see: it keeps directives, takes a while over its work, and reports.

import { DAY_MS } from '../../common/async/clock.js';
import { featureLevelOf, MAX_FEATURE_LEVEL } from '../../common/feature-level.js';
import {
  type Directive,
  type JobReport,
  type Report,
  supersedes,
  type VerifierDirective,
  type VerifierReport,
  type WriterDirective,
  type WriterReport,
} from '../../common/bus/messages.js';
import type { Pod } from '../../operator/platform.js';
import type { SimulatedTime } from '../simulation/simulated-time.js';

/** The image whose processes know no feature level. */
export const FIRST_RELEASE = 'piecestore:0.1.0';

interface Volume {
  writer?: Omit<WriterDirective, 'job' | 'peers' | 'folderRestore' | 'preview'>;
  verifier?: VerifierDirective;
  job?: JobReport;
  restored?: WriterReport['restored'];
  keptSinceMs?: number;
  rejection?: VerifierReport['rejection'];
}

export class ModelNode {
  volume: Volume = {};
  pod: { id: string; image?: string; verifierImage?: string; stopped?: boolean } | undefined;
  /** Its pod is there, and says nothing. */
  away = false;
  /** Its verifier is down, which makes its pod not ready while its writer serves. */
  verifierDown = false;
  /** What the platform says of its pod. */
  platform: Partial<Pod> = {};
  /** Roles that report and take no directive. */
  deaf = new Set<string>();
  servesS3 = false;
  skewMs = 0;
  /** How long each kind of work takes. */
  takesMs = { job: 3000, sync: 2000, restore: 1000, folderRestore: 4000, preview: 2000 };
  outcome: JobReport['state'] = 'done';
  damage: string[] = [];
  liveBytes = 5e11;
  /** What its writer says of its health, and of each restore. */
  says: Pick<WriterReport, 'disk' | 'damagedBookmarks' | 'restoreWaitingFor'> = {};
  lacksBlobs: boolean | undefined;
  restoreResult: Pick<NonNullable<WriterReport['restored']>, 'lost' | 'left'> = {};
  /** Every job that it began, and every restore that it applied. */
  readonly jobs: NonNullable<WriterDirective['job']>[] = [];
  readonly restores: number[] = [];
  /** The `since` of every restore that it applied, with the earlier ones that it had missed. */
  readonly undone: (number | undefined)[] = [];
  /** Every attempt at the restore of a folder, which has 100 objects, and every preview that it was asked for. */
  readonly folderRestores: NonNullable<WriterDirective['folderRestore']>[] = [];
  readonly previews: NonNullable<WriterDirective['preview']>[] = [];
  /** While it is set, the restore of a folder stands still. */
  folderWaitingFor: string | undefined;
  impact = { versions: 0, bytes: 0, currentVersions: 0, trashVersions: 0, trashBytes: 0 };
  #given: Pick<WriterDirective, 'folderRestore' | 'preview'> = {};
  #answers: Pick<WriterReport, 'folderRestore' | 'preview'> = {};
  #startedAtMs = 0;
  #caughtUpLayout: number | undefined;
  #since = { job: 0, sync: 0, restore: 0, folderRestore: 0, preview: 0 };

  constructor(
    readonly name: string,
    readonly time: SimulatedTime,
  ) {}

  get up() {
    return this.pod !== undefined && !this.pod.stopped && !this.away;
  }

  get inJob() {
    return this.up && this.volume.job?.state === 'running';
  }

  get inFolderRestore() {
    return this.up && this.#given.folderRestore !== undefined && !this.#answers.folderRestore?.done;
  }

  get inSync() {
    return this.up && this.#caughtUpLayout !== undefined;
  }

  restart() {
    this.#startedAtMs = this.time.nowMs();
    this.#caughtUpLayout = undefined;
    this.#given = {};
    this.#answers = {};
    this.#since.sync = this.time.elapsedMs;
    this.#endJob('aborted');
  }

  applyDirective(directive: Directive) {
    const { volume, time } = this;
    const last = volume[directive.role];
    if (!this.up || this.deaf.has(directive.role) || !supersedes(directive, last)) return;
    if (this.#refusesVolume(directive.role)) return;
    const level = Math.max(featureLevelOf(directive), featureLevelOf(last));
    directive = { ...directive, featureLevel: this.#maxLevel(directive.role) && level };
    if (directive.role === 'verifier') return void (volume.verifier = directive);
    const { job, folderRestore, preview, peers: _peers, ...saved } = directive;
    if (folderRestore && folderRestore.id !== this.#given.folderRestore?.id) {
      this.folderRestores.push(folderRestore);
      this.#since.folderRestore = time.elapsedMs;
    }
    if (preview && preview.id !== this.#given.preview?.id) {
      this.previews.push(preview);
      this.#since.preview = time.elapsedMs;
    }
    this.#given = { folderRestore, preview };
    if (saved.layout.number !== volume.writer?.layout.number) this.#since.sync = time.elapsedMs;
    if (saved.restore?.number !== last?.restore?.number) this.#since.restore = time.elapsedMs;
    if (!last && saved.restore) volume.restored = restoredOf(saved.restore.number, 0);
    volume.writer = saved;
    if (job?.id === volume.job?.id) return;
    this.#endJob('aborted');
    if (!job) return;
    volume.job = { id: job.id, state: 'running', detail: 'compacting the hashstore', progress: 0 };
    this.#since.job = time.elapsedMs;
    this.jobs.push(job);
    volume.keptSinceMs = Math.max(volume.keptSinceMs ?? 0, job.timeMs - saved.retention.trashDays * DAY_MS);
  }

  reports(): Report[] {
    this.#work();
    const { name: node, volume } = this;
    const sentAtMs = this.time.nowMs() + this.skewMs;
    const common = { version: 1, node, pid: 1, startedAtMs: this.#startedAtMs, sentAtMs } as const;
    const caughtUpLayout = this.#caughtUpLayout;
    const unsyncedPartitions = caughtUpLayout === volume.writer?.layout.number ? 0 : 100;
    const host = `${node}.demo-peers.storage.svc`;
    const [trashBytes, deadBytes, metadataBytes, freeBytes] = [4e10, 3e9, 2e9, 4e11];
    return [
      {
        ...common,
        ...this.#levelReport('writer'),
        role: 'writer',
        url: `http://${host}:7070`,
        s3Url: this.servesS3 ? `http://${host}:9070` : undefined,
        peerUrl: `http://${host}:7071`,
        sync: {
          caughtUpLayout,
          unsyncedPartitions,
          backlogRows: 0,
          waitingFor: [],
          lacksBlobs: this.lacksBlobs,
        },
        ...this.says,
        ...this.#answers,
        keptSinceMs: volume.keptSinceMs,
        job: volume.job,
        restored: volume.restored,
        space: {
          liveBytes: this.liveBytes,
          trashBytes,
          deadBytes,
          awaitingUnlinkBytes: 0,
          metadataBytes,
          freeBytes,
          oldestTrashDay: 21_900,
        },
        damage: { count: this.damage.length, examples: this.damage },
      },
      {
        ...common,
        ...this.#levelReport('verifier'),
        role: 'verifier',
        receiptVersions: [1],
        backlog: 0,
        rejection: volume.rejection,
      },
    ];
  }

  #maxLevel(role: Directive['role']) {
    const image = (role === 'verifier' && this.pod?.verifierImage) || this.pod?.image;
    return image === FIRST_RELEASE ? undefined : MAX_FEATURE_LEVEL;
  }

  #refusesVolume(role: Directive['role']) {
    return !this.#maxLevel(role) && featureLevelOf(this.volume[role]) > 1;
  }

  #levelReport<R extends Directive['role']>(role: R) {
    // A process that cannot open its volume has no directive to report.
    if (this.#refusesVolume(role)) return { problem: 'its directive has a newer format' };
    return { maxFeatureLevel: this.#maxLevel(role), directive: this.volume[role] };
  }

  #work() {
    const { volume } = this;
    const done = (what: keyof ModelNode['takesMs']) =>
      (this.time.elapsedMs - this.#since[what]) / this.takesMs[what];
    if (done('sync') >= 1) this.#caughtUpLayout = volume.writer?.layout.number;
    const restore = volume.writer?.restore?.number ?? 0;
    if (restore > (volume.restored?.number ?? 0) && done('restore') >= 1) {
      const latest = volume.writer!.restore!;
      const missed = (latest.earlier ?? []).filter(({ number }) => number > (volume.restored?.number ?? 0));
      this.undone.push(...[...missed, latest].map(({ sinceMs }) => sinceMs));
      volume.restored = { ...restoredOf(restore, 10), ...this.restoreResult };
      this.restores.push(restore);
    }
    const { folderRestore, preview } = this.#given;
    if (preview && done('preview') >= 1) this.#answers.preview = { id: preview.id, ...this.impact };
    if (folderRestore) {
      const { id, from } = folderRestore;
      const share = this.folderWaitingFor ? 0 : done('folderRestore');
      const examined = Math.min(100, (from?.examined ?? 0) + Math.floor(100 * share));
      const progress = {
        fenceMicros: from?.fenceMicros ?? id,
        examined,
        reverted: examined,
        revertedBytes: 10 * examined,
        deleted: 0,
        skipped: 0,
      };
      this.#answers.folderRestore = {
        id,
        done: examined === 100,
        progress,
        waitingFor: this.folderWaitingFor,
      };
    }
    if (volume.job?.state !== 'running') return;
    volume.job.progress = Math.min(1, done('job'));
    if (done('job') >= 1) this.#endJob(this.outcome);
  }

  #endJob(state: JobReport['state']) {
    const { volume } = this;
    if (volume.job?.state !== 'running') return;
    const detail = `the model's job is ${state}`;
    const totals = { trashedVersions: 5, trashedBytes: 5000, droppedVersions: 2, freedBytes: 2000 };
    volume.job = { ...volume.job, state, detail, totals };
    if (state === 'rejected')
      volume.rejection = { receipt: volume.job.id, atMs: this.time.nowMs(), reason: detail };
  }
}

function restoredOf(number: number, reverted: number) {
  return { number, reverted, trashAgainVersions: 0, trashAgainBytes: 0 };
}
