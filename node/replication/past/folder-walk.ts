// One pass of a restore over a folder. It writes rows that refer to the blobs of older ones, and so moves no bytes.
// A name that fails holds up no other: the pass goes on, but its progress stays before that name's page.

import { mapInBatches } from '../../../common/async/concurrency.js';
import type { FolderProgress } from '../../../common/bus/messages.js';
import { messageOf } from '../../../common/logger.js';
import { isValue, type Row } from '../../catalog/rows/row.js';
import { currentOf, isVersioned } from '../../catalog/rows/versioning.js';
import { BlobUnavailableError, isLost } from '../blobs/blob-transfer.js';
import { probeBlobs } from '../blobs/read-content.js';
import { draftFrom, tombstoneDraft } from '../coordinator/change.js';
import type { MergedRow } from '../coordinator/quorum-read.js';
import type { CoordinatorServices } from '../coordinator/services.js';
import { PAGE_ROWS } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';
import { hasContentOf } from '../versions/restore-plans.js';
import { withMetadata } from '../versions/version-drafts.js';
import { applySteps, type VersionStep } from '../versions/version-steps.js';
import { withWholeChains } from '../versions/whole-chains.js';
import { restoreBuckets } from './bucket-restore.js';
import {
  decideRestore,
  effectOfDecision,
  type RestoreDecision,
  type RestoreEffect,
  type RestoreTerms,
  stateAt,
} from './decisions.js';
import { History, readHistories } from './histories.js';
import { effectOfRows, isAboveFence, markOf, planVersionRestore } from './version-decisions.js';

/** These share their syncs. */
const WRITES_AT_ONCE = 128;
const MAX_EXAMPLES = 10;

interface WalkOptions {
  prefix: string;
  terms: RestoreTerms;
  /** Whether bytes that only an absent owner could give count as lost. */
  skipUnreachable: boolean;
  signal: AbortSignal;
  onProgress(progress: FolderProgress): void;
  onFailure(reason: string): void;
}

interface Visit {
  history: History;
  decision?: RestoreDecision;
  effect?: RestoreEffect;
}

export class FolderWalk {
  readonly #context: ReplicaContext;
  readonly #services: CoordinatorServices;
  readonly #options: WalkOptions;
  #failed = false;

  constructor(context: ReplicaContext, services: CoordinatorServices, options: WalkOptions) {
    this.#context = context;
    this.#services = services;
    this.#options = options;
  }

  /** False if it must be repeated, from the progress that it last reported. */
  async run(from: FolderProgress): Promise<boolean> {
    const { prefix, signal } = this.#options;
    let progress = from;
    let { after } = from;
    if (after === undefined) await restoreBuckets(this.#context, this.#services, this.#options);
    do {
      signal.throwIfAborted();
      const { histories, next } = await readHistories(this.#context, this.#services.rows, {
        prefix,
        after: after === undefined ? undefined : { name: after, wholeGroup: false },
        reverse: false,
        limit: PAGE_ROWS,
      });
      const visits = histories.map((history): Visit => ({ history }));
      await this.#forEach(visits, (visit) =>
        isVersioned(visit.history.newest) ? this.#restoreVersions(visit) : this.#decide(visit),
      );
      await this.#forEach(visits.filter(needsProposal), (visit) => this.#propose(visit));
      if (!this.#failed) {
        progress = { ...tally(progress, visits), after: next ?? histories.at(-1)?.newest.name ?? after };
        this.#options.onProgress(progress);
      }
      after = next;
    } while (after !== undefined);
    return !this.#failed;
  }

  async #forEach(visits: Visit[], task: (visit: Visit) => Promise<void>): Promise<void> {
    await mapInBatches(visits, WRITES_AT_ONCE, async (visit) => {
      this.#options.signal.throwIfAborted();
      try {
        await task(visit);
      } catch (error) {
        if (!this.#failed) this.#options.onFailure(`${labelOf(visit)}: ${messageOf(error)}`);
        this.#failed = true;
      }
    });
  }

  async #decide(visit: Visit): Promise<void> {
    visit.decision = await decideRestore(
      visit.history,
      this.#options.terms,
      this.#context.host.clock.nowMs(),
    );
    visit.effect = effectOfDecision(visit.decision);
  }

  async #restoreVersions(visit: Visit): Promise<void> {
    const { history } = visit;
    const { terms, signal } = this.#options;
    const plan = (chain: MergedRow[]): VersionStep[] =>
      planVersionRestore(chain, terms, this.#context.host.clock.nowMs());
    const outcome = await withWholeChains(this.#services, async (collect) => {
      const chain = await collect(history.chain());
      if (history.held && plan(chain).length === 0) return { chain, lost: false };
      return applySteps(this.#context, this.#services, history.newest.name, {
        plan,
        writtenAtMicros: Math.floor(await this.#services.clusterClock.nowMs()) * 1000,
        metadata: markOf(terms),
        isReadable: (row) => this.#isReadable(row, false),
        collect,
        signal,
      });
    });
    if (!outcome) await this.#restoreCurrentOnly(history);
    visit.effect = !outcome || outcome.lost ? { kind: 'lose' } : effectOfRows(outcome.chain, terms);
  }

  /** For a history that is too long to plan on. Its content comes back as a new version, and the name counts as lost. */
  async #restoreCurrentOnly(history: History): Promise<void> {
    const { terms, signal } = this.#options;
    const nowMs = Math.floor(await this.#services.clusterClock.nowMs());
    const wanted = terms.toMs === undefined ? undefined : await stateAt(history, terms.toMs, nowMs);
    if (!wanted || !isValue(wanted, nowMs) || !(await this.#isReadable(wanted, false))) return;
    const draft = withMetadata(draftFrom(wanted), { versioning: 'enabled', ...markOf(terms) });
    await this.#services.proposer.update(history.newest, {
      decide({ row }) {
        signal.throwIfAborted();
        const isDue = row && !isAboveFence(row, terms) && !hasContentOf(currentOf(row), wanted);
        return isDue ? { ...draft, writtenAtMicros: nowMs * 1000 } : undefined;
      },
    });
  }

  /** The write follows the row that was decided on. If another has become the newest, it decides again. */
  async #propose(visit: Visit): Promise<void> {
    const { rows, proposer, clusterClock } = this.#services;
    const address = { space: 'object', name: visit.history.newest.name } as const;
    const writtenAtMicros = Math.floor(await clusterClock.nowMs()) * 1000;
    await proposer.update(address, {
      decide: async (quorumRead) => {
        // Another try has a ballot above the fence of a restore that has begun since, and would outlast that one.
        this.#options.signal.throwIfAborted();
        const { row } = quorumRead;
        if (row && isVersioned(row)) throw new Error('it has just become versioned');
        if (row && row.version !== visit.history.newest.version) {
          visit.history = new History(rows, [row]);
          await this.#decide(visit);
        }
        visit.effect = effectOfDecision(visit.decision!);
        const { action, state } = visit.decision!;
        if (!action || state !== 'due') return undefined;
        if (action.kind === 'delete') return tombstoneDraft(address, quorumRead, writtenAtMicros);
        if (await this.#isReadable(action.to, action.suspect)) {
          return { ...draftFrom(action.to), writtenAtMicros };
        }
        visit.effect = { kind: 'lose' };
        return undefined;
      },
    });
  }

  async #isReadable(row: Row, whole: boolean): Promise<boolean> {
    try {
      await probeBlobs(this.#context, row, whole ? Infinity : 1);
      return true;
    } catch (error) {
      if (isLost(error) || (this.#options.skipUnreachable && error instanceof BlobUnavailableError)) {
        return false;
      }
      throw error;
    }
  }
}

/** A newest row that is on no majority may yet lose, so it is settled even if it has the right content. */
function needsProposal({ history, decision }: Visit): boolean {
  if (!decision) return false;
  return (decision.state === 'due' && decision.action !== undefined) || !history.held;
}

function tally(before: FolderProgress, visits: Visit[]): FolderProgress {
  const progress = structuredClone(before);
  for (const visit of visits) {
    const { effect } = visit;
    progress.examined++;
    if (effect?.kind === 'skip') progress.skipped++;
    if (effect?.kind === 'delete') progress.deleted++;
    if (effect?.kind === 'lose') {
      progress.lost ??= { count: 0, examples: [] };
      if (progress.lost.count++ < MAX_EXAMPLES) progress.lost.examples.push(labelOf(visit));
    }
    if (effect?.kind === 'revert') {
      progress.reverted++;
      progress.revertedBytes += effect.sizeBytes;
    }
  }
  return progress;
}

function labelOf({ history }: Visit): string {
  return `object ${JSON.stringify(history.newest.name)}`;
}
