// One-line mistakes that the writer could have. Each replaces one expression in the built code.

export interface Mutation {
  name: string;
  /** Under `dist/node`, without `.js`. */
  file: string;
  /** Occurs once in the file. The expression is then the first after it, and otherwise must itself occur once. */
  after?: string;
  expression: string;
  mistake: string;
  /** Why the verifier must reject it. Without this it only has to lose nothing. */
  rejection?: RegExp;
  /** It takes effect before any verdict. What the engines then lack must be in the files that the verifier keeps. */
  installed?: boolean;
  /** The default is 0, which leaves the verifier as the only guard. */
  trashDays?: number;
  /** A restore comes before the job. */
  restore?: boolean;
  /** Some names have losers and repeats. */
  races?: boolean;
  /** The retention has rules by prefix. */
  rules?: boolean;
  /** Some names have S3 versions and locks, under the policy `any()`. */
  versions?: boolean;
}

const UNREAD = /a row that the job did not read refers to it/;
const RETAINED = /but the policy retains it/;
const REFERRED = /was dropped, but is still referred to/;
const EARLY_BLOB = /blob \w+ was dropped before it had been in trash/;
const LOCKED = { rejection: /was dropped, but it is locked/, versions: true };
const UNREMOVED = { rejection: /was dropped, but it is a version that has not been removed/, versions: true };
const UNCOVERED = { rejection: /was dropped, though the older row \w+ stays/, versions: true };
const NO_RECEIPT = /has left the catalog's manifest without a receipt/;
const NOT_INSTALLED = /its output \S+ was not installed/;

type Line = [name: string, file: string, expression: string, mistake: string, rest?: Partial<Mutation>];

const TREE = 'this.#installer.tableSet';
const IN_SNAPSHOT = { after: 'async snapshot()', rejection: UNREAD };

// prettier-ignore
const LINES: Record<string, Line[]> = {
  snapshot: [
    ['leaves rows in the write-ahead log', 'catalog/catalog', 'this.flush()', 'undefined', IN_SNAPSHOT],
    ['omits the base level', 'catalog/catalog', `${TREE}.hold()`, `new ${TREE}.constructor(${TREE}.levels.slice(1))`, IN_SNAPSHOT],
    ['omits the last level', 'catalog/catalog', `${TREE}.hold()`, `new ${TREE}.constructor(${TREE}.levels.slice(0, -1))`, { ...IN_SNAPSHOT, trashDays: 7 }],
    ['scans without the first run', 'catalog/table/table-set', 'levels.slice(1)', 'levels.slice(2)', { rejection: /was (dropped|trashed)/ }],
    ['is pinned without a table that was scanned', 'gc/job', 'snapshot.tables', 'snapshot.tables.slice(1)'],
  ],
  'catalog pass': [
    ['keeps one version too few', 'gc/retention-filter', 'count <= policy.count', 'count < policy.count', { rejection: RETAINED }],
    ['reads any as all', 'gc/retention-filter', 'policy.of.some((part) => retains(part, count, ageMicros))', 'policy.of.every((part) => retains(part, count, ageMicros))', { rejection: RETAINED }],
    ['ages rows from the epoch', 'gc/retention-filter', 'nowMicros - modifiedAtMicrosOf(row)', 'nowMicros', { rejection: RETAINED, trashDays: 7 }],
    ['gives objects the policy of pieces', 'gc/retention-filter', "space === 'object'", "space !== 'object'", { rejection: RETAINED }],
    ['drops a row a day early', 'gc/compaction-filter', 'today > trashed.day + trashDays', 'today >= trashed.day + trashDays', { rejection: /before its 7 days/, trashDays: 7 }],
    ['ignores the watermark', 'gc/compaction-filter', 'versionMicros(row.version) <= settledMicros', 'true', { rejection: /above the watermark/ }],
    ['ignores the confirmed watermark', 'gc/compaction-filter', 'confirmedMicros?.[partition]', 'undefined', { rejection: /all owners have confirmed/ }],
    ['backdates a flag', 'gc/compaction-filter', 'flagged(row, flagDay, rules.restore)', 'flagged(row, flagDay - 1, rules.restore)', { rejection: /past day/, trashDays: 7 }],
    ['flags past the next restore', 'gc/compaction-filter', 'flagged(row, flagDay, rules.restore)', 'flagged(row, flagDay, rules.restore + 1)', { rejection: /would not lift it/, trashDays: 7 }],
    ['counts a flag that a restore lifted', 'gc/compaction-filter', 'isFlagged(row, restore)', 'row.trashed', { rejection: /without having been in trash/, trashDays: 7, restore: true }],
    ['takes its own rows for disowned', 'gc/compaction-filter', 'row.tenure === tenure', 'row.tenure > tenure', { rejection: RETAINED }],
    ['counts losers as versions', 'gc/compaction-filter', 'this.#chain.includes(row)', 'true', { rejection: RETAINED, races: true }],
    ['counts a repeat as a version', 'gc/retention-filter', 'versionIdOf(row) !== this.#counted', 'true', { rejection: RETAINED, races: true }],
    ['takes a parent for a loser', 'catalog/rows/version-chain', 'row.version > this.#parent', 'row.version >= this.#parent', { rejection: RETAINED, races: true }],
    ['drops a loser that may still win', 'gc/compaction-filter', 'versionMicros(this.#above.version) > settledMicros', 'false', { rejection: /hides the dropped/, races: true }],
    ['goes by microseconds', 'gc/job', 'parameters.job.timeMs', 'parameters.job.timeMs * 1000', { rejection: /is in the future/ }],
  ],
  rules: [
    ['are ignored', 'gc/retention-filter', 'policyAt(rules, name)', 'rules.policy', { rejection: RETAINED, rules: true }],
    ['go by the shortest prefix', '../common/policy/rules', 'prefix.length > longest.length', "longest === ''", { rejection: RETAINED, rules: true }],
    ['match anywhere in a name', '../common/policy/rules', 'name.startsWith(prefix)', 'name.includes(prefix)', { rejection: RETAINED, rules: true }],
  ],
  versions: [
    ['follow the policy', 'gc/retention-filter', 'this.#versions.retains(row)', 'false', UNREMOVED],
    ['are all taken for one', 'gc/version-retention', 's3VersionIdOf(row)', "'null'", { ...LOCKED, after: 'const id =' }],
    ['leave out the one from before versioning', 'gc/version-retention', 'isValue(row, this.#nowMs)', 'false', UNREMOVED],
    ['leave out delete markers', 'gc/version-retention', 'isRemoval(row)', 'row.deleted', { ...UNREMOVED, after: 'state.newestSettled ??= own' }],
    ['are replaced by a row that is not settled', 'gc/version-retention', 'versionMicros(row.version) <= this.#settledMicros', 'true', { rejection: /above the watermark/, versions: true }],
    ['lose the row that says which is current', 'gc/version-retention', 'row === this.#newest', 'false', UNCOVERED],
    ['lose a removal before its target', 'gc/version-retention', 'this.#stayingIds?.has(s3VersionIdOf(row))', 'false', UNCOVERED],
    ['cover nothing', 'gc/compaction-filter', 'versions.covers(row)', 'false', UNCOVERED],
    ['are not noted when they stay', 'gc/compaction-filter', 'versions.keep(row)', 'undefined', UNCOVERED],
  ],
  locks: [
    ['are ignored', 'gc/version-retention', 'isLocked(row, this.#nowMs, state.bypassed)', 'false', LOCKED],
    ['run out by microseconds', 'gc/version-retention', 'this.#nowMs', 'this.#nowMs * 1000', { ...LOCKED, after: 'isLocked(row,' }],
    ['give way to any removal', 'gc/version-retention', "row.metadata.removal === 'bypass'", 'true', LOCKED],
    ['give way to a bypass in compliance mode', 'catalog/rows/versioning', "retention.mode === 'GOVERNANCE'", 'true', LOCKED],
    ['leave out legal holds', 'catalog/rows/versioning', "legalHold === 'true'", 'false', LOCKED],
  ],
  marking: [
    ['takes any expiry for past', 'gc/mark-blobs', 'isExpired(row, timeMs)', 'row.expiresAtMs', { rejection: REFERRED }],
    ['swaps live and held', 'gc/mark-blobs', 'isFlagged(row, restore)', '!isFlagged(row, restore)', { rejection: /was trashed, but is live/ }],
    ['skips flagged rows', 'gc/mark-blobs', 'row.blobs', 'row.trashed ? [] : row.blobs', { rejection: REFERRED }],
    ['looks keys up in another encoding', 'gc/mark-blobs', "key.toString('hex')", "key.toString('base64')", { rejection: REFERRED }],
    ['forgets the writes in flight', 'gc/job', 'node.blobsInFlight()', '[]', { trashDays: 7 }],
    ['forgets trashDays', 'gc/job', 'retention.trashDays', '0', { after: 'blobs.compact(', rejection: EARLY_BLOB, trashDays: 7 }],
    ['drops held blobs', 'hashstore/compaction/gc-action', "liveness === 'unreferenced'", 'true', { rejection: REFERRED }],
    ['drops a blob a day early', 'hashstore/compaction/gc-action', 'today > record.trashDay + trashDays', 'today >= record.trashDay + trashDays', { rejection: EARLY_BLOB, trashDays: 7 }],
    ['ignores a restore', 'hashstore/compaction/gc-action', '!restored', 'true', { rejection: /before it had been in trash|backdated/, trashDays: 7, restore: true }],
    ['dates trash by its creation', 'hashstore/compaction/gc-action', 'Math.max(today, isTrash(record) ? record.trashDay : 0)', 'record.createdDay', { rejection: /backdated/, trashDays: 7 }],
  ],
  rewriting: [
    ['merges without the lower level', 'catalog/compaction/compactor', '[...upper.map((table) => [table]), lower]', 'upper.map((table) => [table])', { rejection: /was dropped/, installed: true }],
    ['flushes without the last commit', 'catalog/log/write-buffer', 'generation.memtable.add(entry)', 'log.sizeBytes < tuning.memtableBytes && generation.memtable.add(entry)', { rejection: /was dropped/, installed: true }],
    ['copies only the rows that changed', 'catalog/compaction/gc-step', 'entry.end > entry.split', 'entry === edit && entry.end > entry.split', { rejection: /was dropped/ }],
    ['grows a table without its trash', 'hashstore/compaction/grow-and-rebuild', 'isIndexed(record)', 'isIndexed(record) && record.trashDay > 1e6', { rejection: /may drop nothing/, installed: true, trashDays: 7 }],
    ['cuts the note off an entry', 'hashstore/compaction/log-rewriter', 'entryBytes(record)', 'entryBytes(record) - record.noteBytes', { rejection: /checksums|damaged/ }],
    ['points at the old offset in the new log', 'hashstore/compaction/log-rewriter', 'this.#ends[low]', 'this.#starts[low]', { rejection: /checksums|damaged/ }],
    ['points into the old log', 'hashstore/compaction/gc-round', 'rewriters.get(record.log)?.moved(filtered)', 'undefined', { rejection: /still in a log that is to go/ }],
    ['records the restore in microseconds', 'hashstore/compaction/gc-round', 'roundOptions.lastRestoreMs', 'roundOptions.lastRestoreMs * 1000', { after: 'compaction.writeTable(', rejection: /claims a restore/, restore: true }],
  ],
  installing: [
    ['a flush forgets its table', 'catalog/compaction/compactor', '[...writer.tables, ...base]', 'base', { rejection: NOT_INSTALLED, installed: true }],
    ['a flush forgets the base level', 'catalog/compaction/compactor', '[...writer.tables, ...base]', 'writer.tables', { rejection: /not installed|without a receipt/, installed: true }],
    ['a merge forgets the rest of its level', 'catalog/compaction/merge-picker', 'next[into] ?? []', '[]', { rejection: /not installed|without a receipt/, installed: true }],
    ['a step forgets its tables', 'catalog/table/table-set', 'replacements.get(table)', 'undefined', { rejection: NOT_INSTALLED, installed: true }],
    ['the manifest forgets the last level', 'catalog/compaction/manifest-installer', '[...change.edit(old.levels)]', 'change.edit(old.levels).slice(0, 2)', { rejection: /not installed|without a receipt/, installed: true }],
    ['a step does not wait for its verdict', 'catalog/compaction/manifest-installer', 'receiptHandle?.verdict(change.staged)', 'undefined'],
    ['a round forgets its new logs', 'hashstore/compaction/compaction', 'listings', '[]', { after: '!gone.has', rejection: NOT_INSTALLED, installed: true }],
    ['a round keeps listing the old logs', 'hashstore/compaction/compaction', '!gone.has(log.number)', 'true', { rejection: /still in use/ }],
    ['a round unlists every old log', 'hashstore/compaction/compaction', '!gone.has(log.number)', 'false', { installed: true }],
    ['a round keeps the old table', 'hashstore/compaction/compaction', 'number', 'store.state.table', { after: '({ logs }) => ({', rejection: /not installed|still in use/, installed: true }],
  ],
  receipts: [
    ['a merge names too few inputs', 'catalog/compaction/compactor', '[...upper, ...lower]', 'upper', { rejection: /was invented|without a receipt/ }],
    ['a flush miscounts its commits', 'catalog/compaction/compactor', 'generation.commits', 'generation.commits - 1', { rejection: /it flushed \d+ commits/ }],
    ['a step calls itself a merge', 'catalog/compaction/gc-step', "'catalog-gc'", "'catalog-merge'", { rejection: /was (dropped|changed)/ }],
    ['a round calls itself growth', 'hashstore/compaction/gc-round', "'hashstore-gc'", "'hashstore-grow'", { rejection: /only a GC job|outside a GC job/ }],
    ['a round names every log as an input', 'hashstore/compaction/compaction', 'this.leaving', 'state.logs', { after: 'inputs: [', rejection: /log that is to go|only a GC job/ }],
    ['an installed compaction is discarded', 'catalog/compaction/manifest-installer', 'receiptHandle?.release()', 'receiptHandle?.discard()', { rejection: NO_RECEIPT }],
  ],
};

export const MUTATIONS: Mutation[] = Object.entries(LINES).flatMap(([stage, lines]) =>
  lines.map(([name, file, expression, mistake, rest]) => ({
    name: `${stage}: ${name}`,
    file,
    expression,
    mistake,
    ...rest,
  })),
);
