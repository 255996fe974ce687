// What a GC job with a given policy would newly flag, a page of objects at a time. It only reads.

import { parseDirectedPolicy } from '../../common/policy/parse.js';
import type { Policy } from '../../common/policy/policy.js';
import type { Catalog } from '../catalog/catalog.js';
import { type RowAddress, isFlagged, isValue, type StoredRow } from '../catalog/rows/row.js';
import { asClientsSee, clientVersionOf, VersionChain } from '../catalog/rows/version-chain.js';
import { RetentionFilter } from './retention-filter.js';

const MAX_PREVIEW_EXAMPLES = 10;
/** A page ends with the first name that takes it past this, which keeps a call between nodes short. */
const PAGE_ROWS = 20_000;
/** Versions sort newest first, so this one follows all of a name's rows. */
const OLDEST_VERSION = '0'.repeat(24);

export interface PreviewOptions {
  catalog: Pick<Catalog, 'scan'>;
  policy: string | Policy;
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
  examples: { name: string; version: string; size: number; current: boolean }[];
  next?: RowAddress;
}

export async function previewPage(options: PreviewOptions): Promise<PreviewPage> {
  const { catalog, nowMs, latestRestore, after, pageRows = PAGE_ROWS } = options;
  const policy = typeof options.policy === 'string' ? parseDirectedPolicy(options.policy) : options.policy;
  const page: PreviewPage = { versions: 0, bytes: 0, currentVersions: 0, examples: [] };
  const start = { space: 'object', name: after?.name ?? '', version: OLDEST_VERSION } as const;
  let rowsRead = 0;
  let history:
    { name: string; chain: VersionChain; retentionFilter: RetentionFilter; above?: StoredRow } | undefined;
  for await (const batch of catalog.scan({ after: start })) {
    for (const row of batch) {
      if (row.space !== 'object') return page;
      if (history?.name !== row.name) {
        if (history && rowsRead >= pageRows) {
          return { ...page, next: { space: 'object', name: history.name } };
        }
        history = {
          name: row.name,
          chain: new VersionChain(),
          retentionFilter: new RetentionFilter(policy, nowMs),
        };
      }
      rowsRead++;
      if (!options.counts(row) || !history.chain.includes(row)) continue;
      const { above } = history;
      history.above = row;
      // A version and its repeats count once, at the newest of them.
      if (above && clientVersionOf(above) === clientVersionOf(row)) continue;
      const retained = history.retentionFilter.retained([row]).length > 0;
      if (!retained && isValue(row, nowMs) && !isFlagged(row, latestRestore)) {
        count(page, asClientsSee(row), !above);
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
