// One pass of a restore over a folder. It writes rows that refer to the blobs of older ones, and so moves no bytes.
// A name that fails holds up no other: the pass goes on, but its progress stays before that name's page.

import { mapInBatches } from '../../../common/async/concurrency.js';
import type { FolderProgress } from '../../../common/bus/messages.js';
import { partitionOf } from '../../../common/layout.js';
import { messageOf } from '../../../common/logger.js';
import type { Row } from '../../catalog/rows/row.js';
import { BlobUnavailableError, isLost, readBlob } from '../blobs/blob-transfer.js';
import { draftFrom, tombstoneDraft } from '../coordinator/change.js';
import type { CoordinatorServices } from '../coordinator/services.js';
import { PAGE_ROWS } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';
import { decideRestore, type RestoreDecision, type RestoreTerms } from './decisions.js';
import { History, readHistories } from './histories.js';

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
  lost?: boolean;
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
    do {
      signal.throwIfAborted();
      const { histories, next } = await readHistories(this.#context, this.#services.rows, {
        prefix,
        after: after === undefined ? undefined : { name: after, wholeGroup: false },
        reverse: false,
        limit: PAGE_ROWS,
      });
      const visits = histories.map((history): Visit => ({ history }));
      await this.#forEach(visits, async (visit) => {
        visit.decision = await this.#decide(visit.history);
      });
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

  #decide(history: History): Promise<RestoreDecision> {
    return decideRestore(history, this.#options.terms, this.#context.host.clock.nowMs());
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
        if (row && row.version !== visit.history.newest.version) {
          visit.history = new History(rows, [row]);
          visit.decision = await this.#decide(visit.history);
        }
        visit.lost = false;
        const { action, state } = visit.decision!;
        if (!action || state !== 'due') return undefined;
        if (action.kind === 'delete') return tombstoneDraft(address, quorumRead, writtenAtMicros);
        visit.lost = !(await this.#isReadable(action.to, action.suspect));
        return visit.lost ? undefined : { ...draftFrom(action.to), writtenAtMicros };
      },
    });
  }

  /** Asks for one byte of each blob, or for all. Damage further in is left to the scrub, as for any value. */
  async #isReadable(row: Row, whole: boolean): Promise<boolean> {
    const partition = partitionOf(row.name);
    try {
      for (const blob of row.blobs) {
        const chunks = readBlob(this.#context, row, blob, {
          start: 0,
          end: whole ? blob.sizeBytes : Math.min(blob.sizeBytes, 1),
          revive: false,
          sources: (placement) => placement.writers(partition),
        });
        for await (const chunk of chunks) this.#context.chunks.giveBack(chunk);
      }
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
    const { action, state } = visit.decision!;
    progress.examined++;
    if (state === 'skipped') progress.skipped++;
    else if (visit.lost) {
      progress.lost ??= { count: 0, examples: [] };
      if (progress.lost.count++ < MAX_EXAMPLES) progress.lost.examples.push(labelOf(visit));
    } else if (action?.kind === 'delete') progress.deleted++;
    else if (action) {
      progress.reverted++;
      progress.revertedBytes += action.to.sizeBytes;
    }
  }
  return progress;
}

function labelOf({ history }: Visit): string {
  return `object ${JSON.stringify(history.newest.name)}`;
}
