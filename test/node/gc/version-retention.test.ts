// The writer's filter and the verifier's checks, on the rows of versioned names.

import { expect, test } from 'vitest';
import { DAY_MS } from '../../../common/async/clock.js';
import { parsePolicy } from '../../../common/policy/parse.js';
import { makeVersion, type StoredRow } from '../../../node/catalog/rows/row.js';
import { isLocked, s3VersionIdOf, versionIdOf } from '../../../node/catalog/rows/versioning.js';
import { makeCompactionFilter } from '../../../node/gc/compaction-filter.js';
import { RejectedError } from '../../../node/receipts/receipt.js';
import { versionsIn } from '../../../node/replication/versions/version-reader.js';
import { makeHistoryChecker } from '../../../node/verifier/retention/history-checker.js';
import { DAY_MICROS, randomPolicy, uniformPartitions } from '../../support/policies.js';
import { Random } from '../../support/random.js';

const NOW_MS = 100 * DAY_MS;
const KEEP_NOTHING = {
  policy: parsePolicy('any()'),
  trashDays: 0,
  timeMs: NOW_MS,
  restore: 0,
  partitions: uniformPartitions(0, 100 * DAY_MICROS),
};

function rowOn(day: number, metadata: StoredRow['metadata'], fields = {}): StoredRow {
  const writtenAtMicros = day * DAY_MICROS;
  const content = { deleted: false, sizeBytes: 0, sha256: '', blobs: [], metadata, tenure: 0 };
  return {
    space: 'object',
    name: 'pail/a',
    version: makeVersion(writtenAtMicros, Buffer.alloc(5)),
    writtenAtMicros,
    ...content,
    ...fields,
  };
}

function liveOf(rows: StoredRow[]) {
  const versions = versionsIn(
    rows.map((row) => ({ ...row, trashed: false })),
    NOW_MS,
  );
  return versions.filter(({ live }) => live).map(({ row }) => row);
}

/** Newest first, with repeats and losers. No lock is broken. */
function randomChain(random: Random) {
  const rows: StoredRow[] = [];
  const chain: StoredRow[] = [];
  const plainRows = random.below(3);
  let day = 50;
  for (let count = 0, length = 2 + random.below(14); count < length; count++) {
    const versioning = count < plainRows ? undefined : random.pick(['enabled', 'enabled', 'suspended']);
    const live = liveOf(chain).filter((row) => !isLocked(row, NOW_MS));
    const target = versioning && live.length > 0 && random.chance(0.6) ? random.pick(live) : undefined;
    const removes = target && random.chance(0.6);
    const metadata: StoredRow['metadata'] = versioning ? { versioning } : {};
    if (target)
      Object.assign(metadata, {
        versioning: target.metadata.versioning ?? 'suspended',
        versionId: versionIdOf(target),
      });
    if (removes) metadata.removal = 'true';
    const deleted = removes || (target ? target.deleted : random.chance(0.3));
    if (!deleted && metadata.versioning === 'enabled' && random.chance(0.1)) metadata.legalHold = 'true';
    const parent = chain[0]?.version ?? '0'.repeat(24);
    if (random.chance(0.1)) rows.unshift(rowOn(day++, { versioning: 'enabled' }, { parent }));
    const row = rowOn(day++, metadata, { deleted, parent });
    const repeat = { ...row, version: rowOn(day++, {}).version, parent: row.version, original: row.version };
    for (const each of random.chance(0.15) ? [row, repeat] : [row])
      for (const list of [rows, chain]) list.unshift(each);
  }
  for (const row of rows) if (random.chance(0.5)) row.trashed = { day: 90 + random.below(10), restore: 0 };
  return { rows, chain };
}

function inSlices<T>(
  rows: StoredRow[],
  size: number,
  visit: (slice: StoredRow[], first: boolean, last: boolean) => T,
) {
  const count = Math.ceil(rows.length / size);
  return Array.from({ length: count }, (_, index) =>
    visit(rows.slice(index * size, (index + 1) * size), index === 0, index === count - 1),
  );
}

test('GC changes no list of versions, whatever the policy and the slices, and the verifier accepts it', () => {
  const random = new Random(1);
  let dropped = 0;
  for (let run = 0; run < 2000; run++) {
    const { rows, chain } = randomChain(random);
    if (!chain[0]!.metadata.versioning) continue;
    const partitions = uniformPartitions(0, (50 + random.below(60)) * DAY_MICROS);
    const rules = {
      ...KEEP_NOTHING,
      policy: randomPolicy(random, DAY_MICROS),
      trashDays: random.below(6),
      partitions,
    };
    const filter = makeCompactionFilter(rules);
    const after = inSlices(rows, random.pick([2, 5, 99]), (slice, first, last) =>
      filter(slice, { first, last }),
    ).flat();
    const staying = (slice: StoredRow[]) =>
      after.filter((row) => slice.some(({ version }) => version === row.version));
    const check = makeHistoryChecker(rules);
    inSlices(rows, random.pick([1, 3, 99]), (slice, first) => check(slice, staying(slice), !first));

    const idsOf = (versions: StoredRow[]) =>
      versions.map((row) => `${s3VersionIdOf(row)} ${row.original ?? row.version}`);
    expect(idsOf(liveOf(staying(chain)))).toEqual(idsOf(liveOf(chain)));
    if (staying(chain).length > 0) expect(after[0]!.version).toBe(chain[0]!.version);
    dropped += rows.length - after.length;
  }
  expect(dropped).toBeGreaterThan(1000);
});

test('the verifier rejects any drop that changes the list of versions', () => {
  const random = new Random(2);
  let rejected = 0;
  for (let run = 0; run < 1500; run++) {
    const { chain } = randomChain(random);
    if (!chain[0]!.metadata.versioning) continue;
    const after = chain.filter(() => random.chance(0.8));
    const idsOf = (rows: StoredRow[]) =>
      liveOf(rows)
        .map((row) => row.original ?? row.version)
        .join();
    if (idsOf(after) === idsOf(chain)) continue;
    expect(() => makeHistoryChecker(KEEP_NOTHING)(chain, after)).toThrow(RejectedError);
    rejected++;
  }
  expect(rejected).toBeGreaterThan(300);
});

test.each([
  [{ legalHold: 'true' }, 'bypass', true],
  [{ lockMode: 'COMPLIANCE', lockUntilMs: `${NOW_MS + 1}` }, 'bypass', true],
  [{ lockMode: 'GOVERNANCE', lockUntilMs: `${NOW_MS + 1}` }, 'true', true],
  [{ lockMode: 'GOVERNANCE', lockUntilMs: `${NOW_MS + 1}` }, 'bypass', false],
  [{ lockMode: 'COMPLIANCE', lockUntilMs: `${NOW_MS}` }, 'true', false],
])(
  'a version with %j under a removal (%s) is kept by the writer and the verifier: %s',
  (lock, removal, kept) => {
    const version = rowOn(1, { versioning: 'enabled', ...lock });
    const rows = [
      rowOn(2, { versioning: 'enabled', versionId: version.version, removal }, { deleted: true }),
      version,
    ];
    expect(makeCompactionFilter(KEEP_NOTHING)(rows)).toHaveLength(kept ? 2 : 0);
    const dropAll = () => makeHistoryChecker(KEEP_NOTHING)(rows, []);
    if (kept) expect(dropAll).toThrow('was dropped, but it is locked');
    else dropAll();
  },
);

test('a legal hold that was lifted does not return, however the history is sliced', () => {
  const held = rowOn(2, { versioning: 'enabled', legalHold: 'true' });
  const about = { versioning: 'enabled', versionId: held.version };
  const oldest = rowOn(1, { versioning: 'enabled' });
  const removal = rowOn(4, { ...about, removal: 'true' }, { deleted: true });
  const filter = makeCompactionFilter(KEEP_NOTHING);
  const once = inSlices(
    [removal, rowOn(3, { ...about, legalHold: 'false' }), held, oldest],
    3,
    (slice, first, last) => filter(slice, { first, last }),
  );
  expect(filter(once.flat()).map(({ version }) => version)).toEqual([removal.version, oldest.version]);
});
