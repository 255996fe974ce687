// Restores and lifecycle rules may change several versions of a name. They plan on its whole chain, and write one row
// for each step. If another write comes in between, they plan again.

import { partitionOf } from '../../../common/layout.js';
import type { Row } from '../../catalog/rows/row.js';
import { VersionChain } from '../../catalog/rows/version-chain.js';
import { isVersioned, type Lock, type Versioning } from '../../catalog/rows/versioning.js';
import { draftFrom, type RowDraft, tombstoneDraft } from '../coordinator/change.js';
import type { MergedRow, QuorumRead } from '../coordinator/quorum-read.js';
import type { CoordinatorServices } from '../coordinator/services.js';
import { RequestError } from '../errors.js';
import type { ReplicaContext } from '../replica-context.js';
import { amendmentDraft, removalDraft, withCurrent, withMetadata } from './version-drafts.js';

const MAX_PLANS = 8;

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
  const { proposer } = services;
  planning: for (let plans = 0; plans < MAX_PLANS; plans++) {
    const chain = await readChain(services, name, options.ownRows);
    let lost = false;
    for (const step of options.plan(chain)) {
      const hasContent = (step.kind === 'amend' || step.kind === 'add') && !step.row.deleted;
      if (hasContent && (await options.isReadable?.(step.row)) === false) {
        lost = true;
        continue;
      }
      const newest = chain[0]!;
      const { written } = await proposer.update(address, {
        decide: async (quorumRead) => {
          options.signal.throwIfAborted();
          const seen = quorumRead.row?.version;
          if (seen !== undefined && seen !== newest.version) return undefined;
          // The other owners have dropped the name. If this volume is from the past, they may have dropped later rows too.
          if (seen === undefined && !context.ownership.isInSync(partitionOf(name))) {
            throw new RequestError('unavailable', 'This node must first catch up.');
          }
          const draft = await draftOf(step, newest, quorumRead, context, services, options.writtenAtMicros);
          return { ...withMetadata(draft, options.metadata ?? {}), writtenAtMicros: options.writtenAtMicros };
        },
        bytes: () => ({ holders: [context.ownership.placement.self] }),
      });
      if (!written) continue planning;
      chain.unshift({ ...written, trashed: false });
    }
    return { chain, lost };
  }
  throw new RequestError('unavailable', 'Other writes keep changing the name.');
}

async function readChain(
  { proposer, rows }: CoordinatorServices,
  name: string,
  ownRows: MergedRow[] = [],
): Promise<MergedRow[]> {
  const { row: newest } = await proposer.read({ space: 'object', name });
  const byVersion = new Map(ownRows.map((row) => [row.version, row]));
  for await (const row of newest ? rows.chain(newest) : []) byVersion.set(row.version, row);
  const chain = new VersionChain();
  return [...byVersion.values()]
    .filter(({ version }) => !newest || version <= newest.version)
    .sort((a, b) => (a.version < b.version ? 1 : -1))
    .filter((row) => chain.includes(row));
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
