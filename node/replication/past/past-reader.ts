// Reads the past of objects for clients: as they were at a time, what is deleted, and what a restore would do.

import { HISTORY_LEVEL } from '../../../common/feature-level.js';
import { formatTimestamp } from '../../../common/units/timestamp.js';
import { isExpired, isValue, type Row, type RowAddress } from '../../catalog/rows/row.js';
import { asClientsSee } from '../../catalog/rows/version-chain.js';
import { isVersioned } from '../../catalog/rows/versioning.js';
import { commonPrefixOf } from '../common-prefixes.js';
import type { ListOptions } from '../coordinator/listing.js';
import type { CoordinatorServices } from '../coordinator/services.js';
import { RequestError } from '../errors.js';
import { PAGE_ROWS } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';
import { abridged, withWholeChains } from '../versions/whole-chains.js';
import {
  decideRestore,
  type Deleted,
  deletedOf,
  effectOfDecision,
  type RestoreTerms,
  stateAt,
} from './decisions.js';
import { History, readHistories } from './histories.js';
import { effectOfSteps, planVersionRestore } from './version-decisions.js';

/** A listing ends its page after looking at this many names, however few of them it shows. */
const NAMES_PER_REQUEST = 5000;
const FIRST_BATCH_ROWS = 32;
/** A client's "now" may be this far ahead of the cluster's. */
const CLOCK_TOLERANCE_MS = 1000;

export interface PastListing<T> {
  items: T[];
  prefixes: string[];
  next?: string;
}

export interface PlannedChange {
  name: string;
  action: 'revert' | 'delete';
  sizeBytes: number;
}

export class PastReader {
  /** Of the retention in force. */
  trashDays = 0;
  readonly #context: ReplicaContext;
  readonly #services: CoordinatorServices;

  constructor(context: ReplicaContext, services: CoordinatorServices) {
    this.#context = context;
    this.#services = services;
  }

  /** `keptSince`, if the time is before it: GC may then have dropped what an answer for that time needs. */
  incompleteBefore(timeMs: number | undefined): string | undefined {
    const keptSinceMs = this.#context.keptSinceMs() ?? -Infinity;
    return timeMs !== undefined && timeMs < keptSinceMs ? formatTimestamp(keptSinceMs) : undefined;
  }

  /** Also a version that is in trash. */
  async find(address: RowAddress, timeMs: number): Promise<Row> {
    await this.#expectReadable(timeMs);
    const { row: newest } = await this.#services.proposer.read(address);
    const { rows } = this.#services;
    const row = newest && (await stateAt(new History(rows, [newest]), timeMs, this.#nowMs()));
    const keptSince = this.incompleteBefore(timeMs);
    const doubt = keptSince ? ` This may be incomplete: history is whole only since ${keptSince}.` : '';
    if (!row) throw new RequestError('notFound', `There was no such ${address.space} at that time.${doubt}`);
    if (row.deleted) throw new RequestError('gone', `At that time the ${address.space} was deleted.${doubt}`);
    if (isExpired(row, this.#nowMs())) {
      throw new RequestError('gone', 'Its content of that time has expired.');
    }
    return asClientsSee(row);
  }

  async list(timeMs: number, options: ListOptions): Promise<PastListing<Row>> {
    await this.#expectReadable(timeMs);
    return this.#list(options, async (history) => {
      const row = await stateAt(history, timeMs, this.#nowMs());
      return row && isValue(row, this.#nowMs()) ? asClientsSee(abridged(row)) : undefined;
    });
  }

  async listDeleted(options: ListOptions): Promise<PastListing<Deleted>> {
    await this.#expectReadable(undefined);
    return this.#list(options, async (history) => {
      const deleted = await deletedOf(history, this.trashDays, this.#nowMs());
      return deleted && { ...deleted, row: asClientsSee(deleted.row) };
    });
  }

  /** A page of what a restore of the folder would write if it began now. */
  async previewRestore(
    request: Pick<RestoreTerms, 'toMs' | 'exact' | 'sinceMs'>,
    options: Pick<ListOptions, 'prefix' | 'after'>,
  ): Promise<PastListing<PlannedChange>> {
    await this.#expectReadable(request.toMs ?? request.sinceMs);
    const terms = { ...request, atMs: this.#nowMs(), trashDays: this.trashDays };
    return this.#list({ ...options, limit: NAMES_PER_REQUEST }, async (history) => {
      const effect = isVersioned(history.newest)
        ? await withWholeChains(this.#services, async (collect) =>
            effectOfSteps(planVersionRestore(await collect(history.chain()), terms, terms.atMs)),
          )
        : effectOfDecision(await decideRestore(history, terms, terms.atMs));
      const { name } = history.newest;
      if (effect?.kind === 'revert') return { name, action: 'revert', sizeBytes: effect.sizeBytes };
      return effect && { name, action: 'delete', sizeBytes: 0 };
    });
  }

  /** `next` is a group once that has been listed, and else a name, from which the search of its group goes on. */
  async #list<T>(
    { prefix = '', delimiter = '', reverse = false, limit, after: start }: ListOptions,
    select: (history: History) => Promise<T | undefined>,
  ): Promise<PastListing<T>> {
    const groupOf = (name: string): string | undefined => commonPrefixOf(name, { prefix, delimiter });
    const listing: PastListing<T> = { items: [], prefixes: [] };
    const { items, prefixes } = listing;
    const cursorAt = (name: string): { name: string; wholeGroup: boolean } => {
      const group = groupOf(name);
      const wholeGroup = group !== undefined && group === prefixes.at(-1);
      return { name: wholeGroup ? group : name, wholeGroup };
    };
    let after = start ? { name: start, wholeGroup: groupOf(start) === start } : undefined;
    let work = 0;
    for (let batch = delimiter ? FIRST_BATCH_ROWS : limit + FIRST_BATCH_ROWS; ;) {
      const query = { prefix, reverse, after, limit: Math.min(batch, PAGE_ROWS) };
      const page = await readHistories(this.#context, this.#services.rows, query);
      for (const history of page.histories) {
        const { name } = history.newest;
        work++;
        if (cursorAt(name).wholeGroup) continue;
        // An object may be named like its group, and as `next` that name would pass over the group.
        const canEnd = after && (after.wholeGroup || groupOf(after.name) !== after.name);
        if (work > NAMES_PER_REQUEST && canEnd) return { ...listing, next: after?.name };
        const item = await select(history);
        work += history.cost;
        if (item !== undefined) {
          if (items.length + prefixes.length === limit) return listing;
          const group = groupOf(name);
          if (group === undefined) items.push(item);
          else prefixes.push(group);
          listing.next = group ?? name;
        }
        after = cursorAt(name);
      }
      if (page.next === undefined) return { items, prefixes };
      after = cursorAt(page.next);
      batch = after.wholeGroup ? FIRST_BATCH_ROWS : batch * 2;
    }
  }

  async #expectReadable(timeMs: number | undefined): Promise<void> {
    if (this.#context.ownership.placement.featureLevel < HISTORY_LEVEL) {
      throw new RequestError(
        'unsupported',
        `Reading the past needs feature level ${HISTORY_LEVEL}, which the cluster reaches once every node is upgraded.`,
      );
    }
    if (timeMs === undefined || timeMs <= this.#nowMs()) return;
    const nowMs = await this.#services.clusterClock.nowMs();
    if (timeMs <= nowMs + CLOCK_TOLERANCE_MS) return;
    throw new RequestError(
      'invalid',
      `${formatTimestamp(timeMs)} is in the future: it is now ${formatTimestamp(nowMs)}.`,
    );
  }

  #nowMs(): number {
    return this.#context.host.clock.nowMs();
  }
}
