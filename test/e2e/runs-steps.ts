// Scheduling and going back in time, told once for both platforms. It begins with a settled cluster of three nodes
// and the default retention, and each step builds on those before it.

import { cpSync, mkdtempSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { pastRunOf } from '../../common/resource/resource-client.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import { piecestore, ROOT, run } from '../cli/run-command.js';
import { settled, statusWhere, type TestCluster } from '../support/test-cluster.js';

export interface StoryClock {
  /** The cluster's time. */
  nowMs(): number;
  /** Between the runs: well above what a roll-out and a small compaction take. */
  gapMs: number;
  /** Resolves when the cluster's time is past this. */
  reach(timeMs: number): Promise<unknown>;
}

export function tellRunsStory(clusterOf: () => TestCluster, clock: StoryClock) {
  const folder = mkdtempSync(join(tmpdir(), 'piecestore-runs-'));
  afterAll(() => rmSync(folder, { recursive: true }));
  let spec: object;
  let firstMs: number;

  async function connection() {
    const { token } = clusterOf();
    return { PIECESTORE_URL: await clusterOf().url(1), ...(token && { PIECESTORE_TOKEN: token }) };
  }

  async function data(words: string[], input = '') {
    const { code, stdout, stderr } = await piecestore(words, { env: await connection(), input });
    expect(code, stderr).toBe(0);
    return stdout;
  }

  async function expectStored(prefix: string, tree: string) {
    const copy = join(folder, 'copy');
    await data(['get', '-r', prefix, copy]);
    expect(await run('diff', ['-r', tree, copy])).toMatchObject({ code: 0, stdout: '' });
    rmSync(copy, { recursive: true });
  }

  const command = async (...words: string[]) => (await clusterOf().command(...words)).stdout;
  const ended = (name: string) => statusWhere(clusterOf(), (now) => Boolean(pastRunOf(now, name)?.result));
  const upcoming = async () => JSON.parse(await command('runs', '-o', 'json')).upcoming;

  it('an upgrade, a compaction and a restore are set for later in one manifest, and are shown', async () => {
    for (const text of ['first', 'second']) await data(['put', '-', 'notes/overwritten'], text);
    await data(['put', '-', 'notes/deleted'], 'deleted');
    await data(['rm', 'notes/deleted']);

    firstMs = clock.nowMs() + clock.gapMs;
    const [first, second] = [firstMs, firstMs + clock.gapMs].map(formatTimestamp);
    spec = {
      nodes: 3,
      compaction: { suspend: true },
      gc: {
        policy: 'versions = 1',
        rules: [{ prefix: 'other/', policy: 'versions = 2' }],
        effectiveAt: first,
      },
      runs: [
        { name: 'undo', at: second, restore: { prefix: 'notes/' } },
        { name: 'tidy', at: first, compaction: {} },
      ],
    };
    await clusterOf().submit(spec);
    const status = await statusWhere(clusterOf(), (now) => now.upcoming?.length === 3);

    expect(await upcoming()).toMatchObject([
      { kind: 'retention', at: first },
      { kind: 'compaction', name: 'tidy', at: first },
      { kind: 'restore', name: 'undo', at: second },
    ]);
    expect(await command('status')).toMatch(/^Upcoming: .* retention .*\n +tidy .*\n +undo /m);
    expect(status.gc.policy).toBe('any(versions = 1, ttl = 30d)');
    await expect(command('cancel', 'tidy')).rejects.toThrow('take it out of spec.runs');
  });

  it('they run in order, with the operator killed in between', async () => {
    await clock.reach(firstMs);
    expect(pastRunOf(await ended('tidy'), 'undo')).toBeUndefined();
    await clusterOf().killOperator();
    await settled(clusterOf());
    await clock.reach(firstMs + clock.gapMs);

    const status = await ended('undo');
    const [undo, tidy, upgrade] = status.history!;
    expect(undo).toMatchObject({ name: 'undo', result: 'done', reverted: 1 });
    expect(tidy).toMatchObject({ name: 'tidy', result: 'done', trashedVersions: 2, trashedBytes: 12 });
    expect(upgrade).toMatchObject({ kind: 'retention', result: 'done' });
    const times = [upgrade, tidy, undo].flatMap((entry) => [entry.startedAt!, entry.completedAt!]);
    expect(times).toEqual(times.toSorted());
    expect(Date.parse(upgrade.startedAt!)).toBeGreaterThanOrEqual(firstMs);
    expect(Date.parse(undo.startedAt!)).toBeGreaterThanOrEqual(firstMs + clock.gapMs);
    expect(status).toMatchObject({ upcoming: [], gc: { policy: 'versions = 1; "other/": versions = 2' } });
    expect(await data(['get', 'notes/deleted'])).toBe('deleted');
    expect(await command('runs')).toMatch(/^tidy +compaction +done .* trashed 2 versions \(12 B\)/m);
  });

  it("applying the manifest again runs nothing and keeps a command's run, which cancel withdraws", async () => {
    await data(['rm', 'notes/deleted']);
    const before = await settled(clusterOf());
    const [, name] = /piecestore cancel (\S+)/.exec(await command('restore', '--at', '30d'))!;
    await statusWhere(clusterOf(), (now) => now.upcoming?.[0]?.name === name);

    await clusterOf().submit(spec);
    // A change beside the runs, so that the status shows when the operator has read the manifest.
    await clusterOf().submit({ ...spec, repair: { bytesPerSecond: '1Gi' } });
    const after = await settled(clusterOf());
    expect(after.history).toEqual(before.history);
    expect(after.compaction.round).toBe(before.compaction.round);
    expect(await upcoming()).toMatchObject([{ kind: 'restore', name }]);

    await command('cancel', name);
    await statusWhere(clusterOf(), (now) => now.upcoming?.length === 0);
    expect(await data(['ls', '-r', 'notes'])).not.toContain('deleted');
  });

  it('a real tree is overwritten, thinned and compacted, and one restore gives it back and spares another folder', async () => {
    const [tree, spoiled, other] = ['tree', 'spoiled', 'other'].map((name) => join(folder, name));
    // The copies have the same times, since `put -r` also stores a file whose time alone has changed.
    for (const copy of [tree, spoiled]) {
      cpSync(`${ROOT}node_modules/yaml`, copy, {
        recursive: true,
        dereference: true,
        preserveTimestamps: true,
      });
    }
    cpSync(`${ROOT}node_modules/commander`, other, { recursive: true, dereference: true });
    const files = readdirSync(tree, { recursive: true, encoding: 'utf8' }).filter((path) =>
      statSync(join(tree, path)).isFile(),
    );
    expect(files.length).toBeGreaterThan(100);
    await data(['put', '-r', tree, 'tree']);
    await data(['put', '-r', other, 'tree-other']);
    const momentMs = clock.nowMs();
    await clock.reach(momentMs);

    const overwritten = files.filter((_, index) => index % 3 === 0);
    const removed = files.filter((_, index) => index % 3 === 1);
    for (const path of [...overwritten, 'added']) writeFileSync(join(spoiled, path), `spoiled ${path}`);
    await data(['put', '-r', spoiled, 'tree']);
    await data(['rm', ...removed.map((path) => `tree/${path}`)]);
    writeFileSync(join(other, 'package.json'), 'changed since');
    rmSync(join(other, 'LICENSE'));
    await data(['put', '-r', other, 'tree-other']);
    await data(['rm', 'tree-other/LICENSE']);

    const harmed = overwritten.length + removed.length;
    const [, trashed] = /^Trashed (\d+) versions/m.exec(await command('compact', '--wait'))!;
    expect(Number(trashed)).toBeGreaterThanOrEqual(harmed);

    const restore = ['restore', '--prefix', 'tree', '--to', formatTimestamp(momentMs), '--exact'];
    const { PIECESTORE_URL: url, PIECESTORE_TOKEN: token } = await connection();
    expect(
      await command(...restore, '--dry-run', '--url', url, ...(token ? ['--token', token] : [])),
    ).toMatch(new RegExp(`bring back ${harmed} objects .* and delete 1 object`));
    expect(await command(...restore, '--wait')).toMatch(
      new RegExp(`Brought back ${harmed} objects .*\nDeleted 1 object`),
    );
    await expectStored('tree', tree);
    await expectStored('tree-other', other);
    expect((await settled(clusterOf())).gc.rejection).toBeUndefined();
  });
}
