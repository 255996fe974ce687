// Reads and changes single versions of an object, as S3 names them: by id, or `null`. Finding one reads the name's
// rows from the newest down to it.

import { isDeepStrictEqual } from 'node:util';
import { isValue, type Row } from '../../catalog/rows/row.js';
import { asClientsSee } from '../../catalog/rows/version-chain.js';
import {
  contentMetadataOf,
  currentOf,
  isLocked,
  isNullVersion,
  isRemoval,
  isVersioned,
  type Lock,
  lockOf,
  s3VersionIdOf,
} from '../../catalog/rows/versioning.js';
import type { Buckets } from '../buckets/buckets.js';
import { tombstoneDraft } from '../coordinator/change.js';
import type { MergedRow } from '../coordinator/quorum-read.js';
import type { CoordinatorServices } from '../coordinator/services.js';
import type { WriteCheck } from '../coordinator/write-condition.js';
import { RequestError } from '../errors.js';
import type { ReplicaContext } from '../replica-context.js';
import {
  amendmentDraft,
  expectLockable,
  expectNoExpiry,
  removalDraft,
  withCurrent,
} from './version-drafts.js';
import { listVersions, type VersionListing, type VersionQuery } from './version-listing.js';
import { findVersion } from './version-reader.js';

export interface Amendment {
  /** Keys to set, or with undefined to delete. */
  metadata?: Record<string, string | undefined>;
  /** Null takes the retention away. */
  retention?: Lock['retention'] | null;
  legalHold?: boolean;
  bypassGovernance?: boolean;
  /** For content that had none. It comes with no other change. */
  sha256?: string;
}

export class ObjectVersions {
  readonly #context: ReplicaContext;
  readonly #services: CoordinatorServices;
  readonly #buckets: Buckets;

  constructor(context: ReplicaContext, services: CoordinatorServices, buckets: Buckets) {
    this.#context = context;
    this.#services = services;
    this.#buckets = buckets;
  }

  /** The version with that id, or else the current one. A delete marker is `deleted`. */
  async find(name: string, versionId?: string): Promise<Row | undefined> {
    const { row } = await this.#services.proposer.read({ space: 'object', name });
    const found = await this.#findUnder(row, versionId);
    return found && this.#asVersion(found);
  }

  async list(query: VersionQuery): Promise<VersionListing> {
    const listing = await listVersions(this.#context, this.#services.rows, query);
    for (const version of listing.versions) version.row = this.#asVersion(version.row);
    return listing;
  }

  /** Sends the version to trash, and returns it. Undefined if there is none. `check` is given the version. */
  async remove(
    name: string,
    versionId: string,
    { bypassGovernance = false, check }: { bypassGovernance?: boolean; check?: WriteCheck } = {},
  ): Promise<Row | undefined> {
    const { proposer, rows, clusterClock } = this.#services;
    const address = { space: 'object', name } as const;
    // By the median clock, so that one fast clock ends no lock early.
    const nowMs = Math.floor(await clusterClock.nowMs());
    let removed: Row | undefined;
    const { written } = await proposer.update(address, {
      decide: async (quorumRead) => {
        const { row: newest } = quorumRead;
        const row = await this.#findUnder(newest, versionId);
        const refusal = check?.(row && this.#asVersion(row));
        if (refusal) throw refusal;
        if (!row || !newest) return undefined;
        if (isLocked(row, nowMs, bypassGovernance)) throw locked('It cannot be removed.');
        removed = row;
        const tombstone = tombstoneDraft(address, quorumRead, nowMs * 1000);
        if (!isVersioned(newest)) return tombstone;
        return withCurrent(removalDraft(row, tombstone, bypassGovernance), newest, rows, nowMs);
      },
      fences: true,
    });
    return written && removed && this.#asVersion(removed);
  }

  /** Changes what is known about a version, which keeps its id, its time and its bytes. `check` is given the version. */
  async amend(
    name: string,
    versionId: string | undefined,
    change: Amendment,
    check?: WriteCheck,
  ): Promise<Row> {
    const { proposer, rows, clusterClock } = this.#services;
    const changesLock = change.retention !== undefined || change.legalHold !== undefined;
    const nowMs = Math.floor(await clusterClock.nowMs());
    let unchanged: Row | undefined;
    const { written } = await proposer.update(
      { space: 'object', name },
      {
        decide: async ({ row: newest }) => {
          if (changesLock) expectLockable(await this.#buckets.around(name));
          const row = expectContent(await this.#findUnder(newest, versionId), versionId, nowMs);
          const refusal = check?.(row);
          if (refusal) throw refusal;
          const versioned = changesLock || isVersioned(newest!);
          const lock = changedLock(row, change, nowMs);
          const draft = amendmentDraft(row, versioned, { metadata: changedMetadata(row, change), lock });
          draft.sha256 = change.sha256 ?? row.sha256;
          if (isLocked(draft, nowMs)) expectNoExpiry(draft);
          unchanged = row;
          if (isDeepStrictEqual(draft, amendmentDraft(row, versioned))) return undefined;
          if (change.sha256) draft.metadata.lateHash = 'true';
          return withCurrent(draft, newest!, rows, nowMs);
        },
        fences: true,
      },
    );
    return asClientsSee(written ?? unchanged!);
  }

  async #findUnder(newest: MergedRow | undefined, versionId: string | undefined): Promise<Row | undefined> {
    if (!newest) return undefined;
    const { rows } = this.#services;
    const nowMs = this.#context.host.clock.nowMs();
    if (!isVersioned(newest)) {
      const exists = !newest.trashed && isValue(newest, nowMs);
      return exists && (versionId ?? 'null') === 'null' ? newest : undefined;
    }
    const current = currentOf(newest);
    if (isRemoval(current)) {
      if (versionId === undefined) return undefined;
    } else if (versionId === undefined || versionId === s3VersionIdOf(current)) return rows.current(newest);
    const found = await findVersion(rows.chain(newest), nowMs, ({ id, row, live }) =>
      versionId === 'null' ? live && isNullVersion(row) : id <= versionId,
    );
    return found?.live && s3VersionIdOf(found.row) === versionId ? found.row : undefined;
  }

  /** A version that has expired stands in for a delete marker, so that it uncovers nothing. */
  #asVersion(row: Row): Row {
    const isMarker = !row.deleted && !isValue(row, this.#context.host.clock.nowMs());
    return asClientsSee(isMarker ? { ...row, deleted: true } : row);
  }
}

function expectContent(row: Row | undefined, versionId: string | undefined, nowMs: number): Row {
  if (row && isValue(row, nowMs)) return row;
  if (versionId === undefined) throw new RequestError('notFound', 'There is no such object.', 'NoSuchKey');
  if (!row) throw new RequestError('notFound', 'There is no such version.', 'NoSuchVersion');
  throw new RequestError('invalid', 'That version is a delete marker.', 'MethodNotAllowed');
}

function changedMetadata(row: Row, { metadata }: Amendment): Row['metadata'] {
  const entries = Object.entries({ ...contentMetadataOf(row), ...metadata });
  return Object.fromEntries(entries.filter((entry): entry is [string, string] => entry[1] !== undefined));
}

/** A retention in force can be made longer. Anything else needs governance mode, and that to be bypassed. */
function changedLock(row: Row, change: Amendment, nowMs: number): Lock {
  const before = lockOf(row);
  const retention = change.retention === undefined ? before.retention : (change.retention ?? undefined);
  const old = before.retention;
  const binds = old && old.untilMs > nowMs && !(old.mode === 'GOVERNANCE' && change.bypassGovernance);
  if (binds && (retention?.mode !== old.mode || retention.untilMs < old.untilMs)) {
    throw locked('Its retention can only be made longer.');
  }
  return { retention, legalHold: change.legalHold ?? before.legalHold };
}

function locked(consequence: string): RequestError {
  return new RequestError(
    'conflict',
    `The version is protected by object lock. ${consequence}`,
    'AccessDenied',
  );
}
