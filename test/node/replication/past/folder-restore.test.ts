import { expect, test, vi } from 'vitest';
import { linkTarget, resolveLink } from '../../../../node/replication/coordinator/links.js';
import { auditBlobs } from '../../../simulation/audit.js';
import { names, object, story } from '../../../simulation/story.js';
import { handOver } from './hand-over.js';

const MINUTE_MS = 60_000;

/** A time that lies strictly between what was written before and what is written next. */
async function moment({ world, sleep }) {
  await sleep(5);
  const nowMs = world.time.nowMs();
  await sleep(5);
  return nowMs;
}

test(
  'a folder goes back with an owner down, as previewed, and another restore undoes that',
  story({ nodes: 4 }, async (tale) => {
    const { cluster, node, via, put, putAll, get, recover } = tale;
    const all = ['a/kept', 'a/changed', 'a/deleted', 'a/new', 'a0', 'b/changed'];
    const contents = () => Promise.all(all.map((name) => get(name)));
    await putAll(all.filter((name) => name !== 'a/new'));
    const toMs = await moment(tale);
    const kept = await put('a/kept');
    for (let count = 0; count < 20; count++) await put('a/changed', `change ${count}`);
    for (const name of ['a/new', 'a0', 'b/changed']) await put(name, 'later');
    await via().delete(object('a/deleted'));
    await cluster.compact();
    const [before, undoMs] = [await contents(), await moment(tale)];

    const resume = node(3).stop();
    expect((await via().past.previewRestore({ toMs, exact: true }, { prefix: 'a/' })).items).toEqual([
      { name: 'a/changed', action: 'revert', sizeBytes: 20 },
      { name: 'a/deleted', action: 'revert', sizeBytes: 20 },
      { name: 'a/new', action: 'delete', sizeBytes: 0 },
    ]);
    const counts = { examined: 4, reverted: 2, revertedBytes: 40, deleted: 1, skipped: 0 };
    expect(await handOver(node(1), { toMs, exact: true }).done()).toMatchObject(counts);
    const restored = all.slice(0, 3).map((name) => `content of ${name}`);
    expect(await contents()).toEqual([...restored, 'gone', 'later', 'later']);
    expect((await via().find(object('a/kept'))).version).toBe(kept.version);

    resume();
    await recover();
    await handOver(node(3), { toMs: undoMs, exact: true }).done();
    await cluster.compact();
    expect(await contents()).toEqual(before);
    for (const each of cluster.nodes) await auditBlobs(each, 0);
  }),
);

test(
  'without a time it undoes deletes as a restore of the cluster would, and writes a trashed current version anew',
  story({ gc: { policy: 'ttl = 20d' } }, async (tale) => {
    const { cluster, node, via, put, putAll, get, passDays, sleep } = tale;
    await put('a/aged');
    passDays(21);
    await sleep(3000);
    await cluster.compact();
    await putAll(['a/old', 'a/early', 'a/late', 'b/late']);
    await via().delete(object('a/old'));
    passDays(8);
    await via().delete(object('a/early'));
    const sinceMs = await moment(tale);
    for (const name of ['a/late', 'b/late']) await via().delete(object(name));
    const present = async () => (await via().list('object', { limit: 9 })).rows.map(({ name }) => name);

    expect(await get('a/aged')).toBe('gone');
    await handOver(node(0), { sinceMs }).done();
    expect(await present()).toEqual(['a/aged', 'a/late']);
    await handOver(node(0), {}).done();
    expect(await present()).toEqual(['a/aged', 'a/early', 'a/late']);
  }),
);

test(
  'it loses to a write that is made after it began, also by a slow clock and when it is resumed elsewhere',
  story({}, async (tale) => {
    const { cluster, node, put, putAll, get, missing } = tale;
    const all = names(6, 'a/n');
    await putAll(all);
    const toMs = await moment(tale);
    // This version is far ahead of the other clocks.
    node(2).skewMs = 5 * MINUTE_MS;
    for (const name of all) await put(name, 'mistake', 2);
    node(1).skewMs = -5 * MINUTE_MS;
    for (const each of cluster.nodes) each.diskDelayMs = 400;
    const first = handOver(node(0), { toMs });
    const { progress: from } = await first.begun();
    expect(from.examined).toBe(0);
    node(0).stop();
    for (const each of cluster.nodes) each.diskDelayMs = 0;
    await put(all[0]!, 'a client wrote this', 1);

    const progress = await handOver(node(2), { toMs, from }).done();
    expect(progress).toMatchObject({ examined: 6, reverted: 5, skipped: 1, fenceMicros: from.fenceMicros });
    expect(await get(all[0]!, 1)).toBe('a client wrote this');
    expect(await missing(all.slice(1), 1)).toEqual([]);
    // All its writes are found again, and counted once.
    expect(await handOver(node(1), { toMs, from }).done()).toEqual(progress);
  }),
);

test(
  'a write after the fence is above it, also on owners that had not seen the highest version',
  story({ nodes: 5 }, async (tale) => {
    const { node, put, putAll } = tale;
    await putAll(['a/x']);
    const toMs = await moment(tale);
    node(4).skewMs = 5 * MINUTE_MS;
    await put('b/ahead', 'x', 4);
    const { fenceMicros } = await handOver(node(0), { toMs }).done();
    const rows = await Promise.all([0, 1, 2, 3].map((ordinal) => put(`a/${ordinal}`, 'x', ordinal)));
    for (const { version } of rows) expect(parseInt(version.slice(0, 14), 16)).toBeGreaterThan(fenceMicros!);
  }),
);

test(
  'a writer that restarts and is handed the same restore keeps its fence',
  story({}, async (tale) => {
    const { node, put, get, recover } = tale;
    await put('a/x');
    const restore = handOver(node(0), { toMs: await moment(tale) });
    const { fenceMicros } = await restore.done();
    await put('a/x', 'newer');
    node(0).kill();
    await recover();
    expect(await restore.done()).toMatchObject({ fenceMicros, skipped: 1, reverted: 0 });
    expect(await get('a/x')).toBe('newer');
  }),
);

test(
  'another writer keeps the fence, also when the operator never heard of it',
  story({}, async (tale) => {
    const { world, node, put, get } = tale;
    await put('a/x');
    const toMs = await moment(tale);
    await put('a/x', 'mistake');
    const request = { toMs, exact: true, atMs: world.time.nowMs() };
    const { fenceMicros } = await handOver(node(0), request).done();
    for (const name of ['a/x', 'a/y']) await put(name, 'newer');
    node(0).stop();
    const progress = await handOver(node(1), request).done();
    expect([await get('a/x', 1), await get('a/y', 1)]).toEqual(['newer', 'newer']);
    expect(progress).toMatchObject({ fenceMicros, skipped: 2 });
  }),
);

test(
  'once it is withdrawn, a write that was held up does not land after the restore that undoes it',
  story({}, async (tale) => {
    const { cluster, node, put, get, sleep, eventually } = tale;
    await put('a/x');
    const toMs = await moment(tale);
    await put('a/x', 'wanted');
    const undoMs = await moment(tale);
    // The walk reads the old bytes just before it writes.
    const heldUp: (() => void)[] = [];
    const faults = cluster.nodes.map(({ writer }) => {
      const read = writer!.blobs.read.bind(writer!.blobs);
      return vi.spyOn(writer!.blobs, 'read').mockImplementation(async (...args) => {
        await new Promise<void>((resolve) => heldUp.push(resolve));
        return read(...args);
      });
    });
    const first = handOver(node(0), { toMs });
    await eventually(() => expect(heldUp).not.toEqual([]));
    first.withdraw();
    expect(await handOver(node(1), { toMs: undoMs }).done()).toMatchObject({ reverted: 0 });
    for (const fault of faults) fault.mockRestore();
    for (const release of heldUp) release();
    await sleep(5000);
    expect(await get('a/x')).toBe('wanted');
  }),
);

test(
  'it goes past lost bytes and names them, and a name that fails holds up no other',
  story({ nodes: 1 }, async (tale) => {
    const { node, via, put, putAll, get, rot, eventually } = tale;
    const all = ['a/failing', 'a/lost', 'a/sound'];
    await putAll(all);
    const toMs = await moment(tale);
    for (const name of all) await put(name, 'mistake');
    rot(0, 'content of a/lost');
    const { catalog } = node(0).writer!;
    const store = catalog.put.bind(catalog);
    const fault = vi
      .spyOn(catalog, 'put')
      .mockImplementation((rows) =>
        rows[0]?.name === 'a/failing' ? Promise.reject(new Error('no')) : store(rows),
      );

    const restore = handOver(node(0), { toMs });
    await restore.until({ done: false, waitingFor: expect.stringContaining('object "a/failing": ') });
    await eventually(async () => expect(await get('a/sound')).toBe('content of a/sound'));
    fault.mockRestore();
    const lost = { count: 1, examples: ['object "a/lost"'] };
    expect(await restore.done()).toMatchObject({ examined: 3, reverted: 2, lost });
    expect([await get('a/failing'), await get('a/lost')]).toEqual(['content of a/failing', 'mistake']);
    expect((await via().versions('a/sound', { limit: 9, trash: true })).rows).toHaveLength(3);
  }),
);

test(
  'its deletes end links, and a later restore of the cluster undoes them',
  story({}, async (tale) => {
    const { cluster, world, node, via, put, get } = tale;
    await cluster.restore();
    const toMs = await moment(tale);
    await put('a/new');
    const link = await via().createLink('id', { metadata: await linkTarget(via(), object('a/new')) });
    const follow = () => resolveLink(via(), link, world.time.nowMs());
    await handOver(node(0), { toMs, exact: true }).done();
    await expect(follow()).rejects.toMatchObject({ kind: 'gone' });
    expect((await via().versions('a/new', { limit: 1 })).rows[0]).toMatchObject({
      metadata: { restore: '1' },
    });
    await cluster.restore();
    expect(await get('a/new')).toBe('content of a/new');
    expect(await follow()).toMatchObject({ name: 'a/new' });
  }),
);

test(
  'where clocks differ, the state at a time is the last version that is dated at or before it',
  story({}, async (tale) => {
    const { world, node, via, put, get, sleep } = tale;
    const startMs = world.time.nowMs();
    node(1).skewMs = 4 * MINUTE_MS;
    node(2).skewMs = -4 * MINUTE_MS;
    const first = await put('a/x', 'first', 0);
    await put('a/x', 'second, by a fast clock', 1);
    const at = async (timeMs) => (await via().past.find({ space: 'object', name: 'a/x' }, timeMs)).version;
    expect(await at(await moment(tale))).toBe(first.version);
    const third = await put('a/x', 'third, by a slow clock', 2);
    await sleep(1000);
    const toMs = await moment(tale);
    // The third hides the first at every time, since it is later in the order and dated earlier.
    expect([await at(startMs - MINUTE_MS), await at(toMs)]).toEqual([third.version, third.version]);
    await expect(at(startMs - 5 * MINUTE_MS)).rejects.toMatchObject({ kind: 'notFound' });
    await put('a/x', 'fourth', 0);
    await handOver(node(1), { toMs }).done();
    expect(await get('a/x')).toBe('third, by a slow clock');
  }),
);

test(
  'a writer writes nothing under a fence that the operator has not sent back',
  story({}, async (tale) => {
    const { node, put, get, sleep } = tale;
    await put('a/x');
    const toMs = await moment(tale);
    await put('a/x', 'newer');
    const restore = handOver(node(0), { toMs });
    node(0).onReport = () => {};
    await restore.begun();
    await sleep(5000);
    expect(await get('a/x')).toBe('newer');
  }),
);
