// What a GC job with a given policy would newly flag or drop sooner, a page of names at a time. It only reads.

import { DAY_MS } from '../../common/async/clock.js';
import type { Policy } from '../../common/policy/policy.js';
import { parseRules } from '../../common/policy/rules.js';
import type { Catalog } from '../catalog/catalog.js';
import { type RowAddress, isFlagged, isValue, type StoredRow } from '../catalog/rows/row.js';
import { asClientsSee, VersionChain } from '../catalog/rows/version-chain.js';
import { versionIdOf } from '../catalog/rows/versioning.js';
import { policyFor, RetentionFilter } from './retention-filter.js';

const MAX_PREVIEW_EXAMPLES = 10;
/** A page ends with the first name that takes it past this, which keeps a call between nodes short. */
const PAGE_ROWS = 20_000;
/** Versions sort newest first, so this one follows all of a name's rows. */
const OLDEST_VERSION = '0'.repeat(24);

export interface PreviewOptions {
  catalog: Pick<Catalog, 'scan'>;
  /** A text may have rules by prefix. */
  policy: string | Policy;
  /** The `trashDays` in force, if the new ones are fewer. Trash that is not yet due under it is then counted. */
  longerTrashDays?: number;
  nowMs: number;
  latestRestore: number;
  /** Whether to count the row: it must be of the current tenure, and in a partition that the caller asked for. */
  counts(row: StoredRow): boolean;
  /** The `next` of the page before. */
  after?: RowAddress;
  pageRows?: number;
}

export interface PreviewPage {
  versions: number;
  bytes: number;
  currentVersions: number;
  /** Versions in trash that would be dropped sooner. Release 0.1.0 leaves these out. */
  trashVersions?: number;
  trashBytes?: number;
  examples: { name: string; version: string; size: number; current: boolean }[];
  next?: RowAddress;
}

export type Preview = Required<Omit<PreviewPage, 'next'>>;

export function emptyPreview(): Preview {
  return { versions: 0, bytes: 0, currentVersions: 0, trashVersions: 0, trashBytes: 0, examples: [] };
}

export async function previewPage(options: PreviewOptions): Promise<PreviewPage> {
  const { catalog, nowMs, latestRestore, longerTrashDays, after, pageRows = PAGE_ROWS } = options;
  const rules = typeof options.policy === 'string' ? parseRules(options.policy) : { policy: options.policy };
  const page = emptyPreview();
  const oldestUndueDay =
    longerTrashDays === undefined ? Infinity : Math.floor(nowMs / DAY_MS) - longerTrashDays;
  // Pieces and links follow no policy, but their trash falls due like any other.
  const objectsOnly = longerTrashDays === undefined;
  const from = after ?? (objectsOnly ? ({ space: 'object', name: '' } as const) : undefined);
  const start = from && { ...from, version: OLDEST_VERSION };
  let rowsRead = 0;
  let history:
    (RowAddress & { chain: VersionChain; retentionFilter: RetentionFilter; above?: StoredRow }) | undefined;
  for await (const batch of catalog.scan({ after: start })) {
    for (const row of batch) {
      if (objectsOnly && row.space !== 'object') return page;
      if (history?.name !== row.name || history.space !== row.space) {
        if (history && rowsRead >= pageRows) {
          return { ...page, next: { space: history.space, name: history.name } };
        }
        history = {
          space: row.space,
          name: row.name,
          chain: new VersionChain(),
          retentionFilter: new RetentionFilter(policyFor(row, rules), nowMs),
        };
      }
      rowsRead++;
      if (!options.counts(row) || !history.chain.includes(row)) continue;
      const { above } = history;
      history.above = row;
      // A version and its repeats count once, at the newest of them.
      const isCounted = above?.deleted === false && versionIdOf(above) === versionIdOf(row);
      const retained = history.retentionFilter.retained([row]).length > 0;
      if (isCounted || retained || !isValue(row, nowMs)) continue;
      if (!isFlagged(row, latestRestore)) {
        if (row.space === 'object') count(page, asClientsSee(row), !above);
      } else if (row.trashed && row.trashed.day >= oldestUndueDay) {
        page.trashVersions++;
        page.trashBytes += row.sizeBytes;
      }
    }
  }
  return page;
}

function count(page: PreviewPage, { name, version, sizeBytes }: StoredRow, current: boolean): void {
  page.versions++;
  page.bytes += sizeBytes;
  if (current) page.currentVersions++;
  // Losing a current version is the surprise that a preview is for, so those displace the others.
  const place = current ? page.currentVersions - 1 : page.examples.length;
  if (place >= MAX_PREVIEW_EXAMPLES) return;
  page.examples.splice(place, 0, { name, version, size: sizeBytes, current });
  page.examples.splice(MAX_PREVIEW_EXAMPLES);
}
