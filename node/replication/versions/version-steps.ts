// Restores and lifecycle rules may change several versions of a name. They plan on its whole chain, and write one row
// for each step. If another write has come in between, they plan again within the step's own decision, so a client
// that keeps writing the name does not hold them off.

import { partitionOf } from '../../../common/layout.js';
import type { Row } from '../../catalog/rows/row.js';
import { VersionChain } from '../../catalog/rows/version-chain.js';
import { isVersioned, type Lock, type Versioning } from '../../catalog/rows/versioning.js';
import { draftFrom, type RowDraft, tombstoneDraft } from '../coordinator/change.js';
import type { MergedRow, QuorumRead } from '../coordinator/quorum-read.js';
import type { QuorumRows } from '../coordinator/quorum-rows.js';
import type { CoordinatorServices } from '../coordinator/services.js';
import { RequestError } from '../errors.js';
import type { ReplicaContext } from '../replica-context.js';
import { amendmentDraft, removalDraft, withCurrent, withMetadata } from './version-drafts.js';
import { abridged, type Collect, lacksBlobs } from './whole-chains.js';

/** Beyond those of the first plan. Other writes can make a plan longer for ever. */
const SPARE_STEPS = 8;

export type VersionStep =
  /** States the row's version again, which also brings back one that was removed. */
  | { kind: 'amend'; row: Row; lock?: Lock }
  | { kind: 'remove'; row: Row }
  /** A new version with the row's content. */
  | { kind: 'add'; row: Row; versioning: Versioning }
  | { kind: 'delete'; versioning: Versioning | undefined };

export interface StepOptions {
  plan(chain: MergedRow[]): VersionStep[];
  writtenAtMicros: number;
  /** Added to each row that is written. */
  metadata?: Row['metadata'];
  /** This node's rows of the name, which the other owners may have dropped. */
  ownRows?: MergedRow[];
  /** A step whose content cannot be read is left out. */
  isReadable?(row: Row): Promise<boolean>;
  collect: Collect;
  signal: AbortSignal;
}

/** Returns the chain with what was written, and whether a step was left out. */
export async function applySteps(
  context: ReplicaContext,
  services: CoordinatorServices,
  name: string,
  options: StepOptions,
): Promise<{ chain: MergedRow[]; lost: boolean }> {
  const address = { space: 'object', name } as const;
  const { proposer, rows } = services;
  const { collect, writtenAtMicros } = options;
  const { row: first } = await proposer.read(address);
  let chain = joined(options.ownRows ?? [], first ? await collect(rows.chain(first)) : []);
  /** The next is the last. */
  let steps = options.plan(chain).reverse();
  const lost = new Set<string>();
  let next: { planned: VersionStep; step: VersionStep } | undefined;

  const catchUp = async (newest: MergedRow): Promise<void> => {
    if (newest.version === chain[0]?.version) return;
    chain = joined(chain, await collect(downTo(chain[0]!, rows.chain(newest, 4))));
    steps = options.plan(chain).reverse();
  };
  const nextStep = async (): Promise<VersionStep | undefined> => {
    for (let planned = steps.at(-1); planned; steps.pop(), planned = steps.at(-1)) {
      if (planned === next?.planned) return next.step;
      if (planned.kind === 'delete' || planned.kind === 'remove' || planned.row.deleted) return planned;
      const row = lost.has(planned.row.version) ? undefined : await inFull(context, rows, planned.row);
      if (row && (await options.isReadable?.(row)) !== false) {
        return (next = { planned, step: { ...planned, row } }).step;
      }
      lost.add(planned.row.version);
    }
    return undefined;
  };

  for (let allowed = steps.length + SPARE_STEPS; await nextStep(); allowed--) {
    if (allowed === 0) throw new RequestError('unavailable', 'Other writes keep changing the name.');
    let decisions = 0;
    const { written } = await proposer.update(address, {
      decide: async (quorumRead) => {
        options.signal.throwIfAborted();
        decisions++;
        if (quorumRead.row) await catchUp(quorumRead.row);
        // The other owners have dropped the name. If this volume is from the past, they may have dropped later rows too.
        else if (!context.ownership.isInSync(partitionOf(name))) {
          throw new RequestError('unavailable', 'This node must first catch up.');
        }
        const step = await nextStep();
        if (!step) return undefined;
        const newest = quorumRead.row ?? chain[0]!;
        const draft = await draftOf(step, newest, quorumRead, context, services, writtenAtMicros);
        return { ...withMetadata(draft, options.metadata ?? {}), writtenAtMicros };
      },
      bytes: () => ({ holders: [context.ownership.placement.self] }),
    });
    if (!written) break;
    // After several decisions, the row that won may be that of an earlier one.
    if (decisions > 1) await catchUp({ ...written, trashed: false });
    else {
      chain.unshift(abridged({ ...written, trashed: false }));
      steps.pop();
    }
  }
  return { chain, lost: lost.size > 0 };
}

/** The chain of the first of the `latest` rows, if there are any. */
function joined(known: MergedRow[], latest: MergedRow[]): MergedRow[] {
  const [newest] = latest;
  const chain = new VersionChain();
  return [...new Map([...known, ...latest].map((row) => [row.version, row])).values()]
    .filter(({ version }) => !newest || version <= newest.version)
    .sort((a, b) => (a.version < b.version ? 1 : -1))
    .filter((row) => chain.includes(row));
}

/** If that row is not on the chain, this is all of the chain. */
async function* downTo({ version }: Row, chain: AsyncIterable<MergedRow>): AsyncGenerator<MergedRow> {
  for await (const row of chain) {
    if (row.version === version) return;
    yield row;
  }
}

async function inFull({ catalog }: ReplicaContext, rows: QuorumRows, row: Row): Promise<Row | undefined> {
  if (!lacksBlobs(row)) return row;
  return (await catalog.get(row)) ?? (await rows.find(row, row.version)).row;
}

async function draftOf(
  step: VersionStep,
  newest: MergedRow,
  quorumRead: QuorumRead,
  { host }: ReplicaContext,
  { rows }: CoordinatorServices,
  writtenAtMicros: number,
): Promise<RowDraft> {
  const tombstone = tombstoneDraft(newest, quorumRead, writtenAtMicros);
  const nowMs = host.clock.nowMs();
  switch (step.kind) {
    case 'amend':
      return withCurrent(
        amendmentDraft(step.row, isVersioned(newest), { lock: step.lock }),
        newest,
        rows,
        nowMs,
      );
    case 'remove':
      return withCurrent(removalDraft(step.row, tombstone), newest, rows, nowMs);
    case 'add':
      return withMetadata(draftFrom(step.row), { versioning: step.versioning });
    case 'delete':
      return withMetadata(tombstone, step.versioning ? { versioning: step.versioning } : {});
  }
}
