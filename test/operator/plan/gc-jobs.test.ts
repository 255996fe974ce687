import { describe, expect, it } from 'vitest';
import { DAY_MS } from '../../../common/async/clock.js';
import { compactionProgress, restoreProgress } from '../../../common/resource/resource-client.js';
import { ModelCluster } from '../model-cluster.js';

// Simulated time begins at noon UTC on 1 January 2030.
const start = (compaction = {}, nodes = 3) => ModelCluster.settled({ nodes, compaction });

async function compact(cluster: ModelCluster) {
  const requestedAt = cluster.request('compaction');
  await cluster.until(() => compactionProgress(cluster.resource, requestedAt).state !== 'waiting');
  return compactionProgress(cluster.resource, requestedAt);
}

describe('schedules', () => {
  it('each slot gives every node one job', async () => {
    const cluster = await start({ schedule: '*/2 * * * *' });
    expect(cluster.status.compaction.nextAt).toBe('2030-01-01T12:02:00.000Z');
    await cluster.pass(290);
    expect(cluster.jobCounts).toEqual([2, 2, 2]);
    expect(cluster.nodes[0]!.jobs[0]).toMatchObject({ kind: 'scheduled' });
    expect(cluster.status.compaction).toMatchObject({
      completedRound: 2,
      nextAt: '2030-01-01T12:06:00.000Z',
    });
  });

  it('slots are in the given time zone', async () => {
    const cluster = await start({ timeZone: 'Asia/Kolkata' });
    expect(cluster.status.compaction.nextAt).toBe('2030-01-01T21:30:00.000Z');
  });

  it('hundreds of missed slots give one catch-up run', async () => {
    const cluster = await start({ schedule: '@hourly' });
    cluster.killOperators();
    cluster.time.epochMs += 30 * DAY_MS;
    cluster.startOperator();
    await cluster.pass(120);
    expect(cluster.jobCounts).toEqual([1, 1, 1]);
  });

  it('a node that missed many rounds gets one job, and meanwhile the rounds complete', async () => {
    const cluster = await start({ schedule: '* * * * *' });
    cluster.nodes[0]!.away = true;
    await cluster.pass(200);
    expect(cluster.status.compaction).toMatchObject({ completedRound: 3, pendingNodes: ['demo-0'] });
    cluster.nodes[0]!.away = false;
    await cluster.pass(20);
    expect(cluster.jobCounts).toEqual([1, 3, 3]);
  });

  it('a schedule faster than its jobs starves no node, and no upgrade', async () => {
    const cluster = await start({ schedule: '* * * * * *' });
    await cluster.pass(60);
    expect(Math.max(...cluster.jobCounts) - Math.min(...cluster.jobCounts)).toBeLessThanOrEqual(1);
    cluster.edit((spec) => (spec.image = 'new'));
    await cluster.settle();
  });

  it('suspend skips slots, without a catch-up, and still lets requests run', async () => {
    const cluster = await start({ schedule: '* * * * *', suspend: true });
    await cluster.pass(125);
    expect((await compact(cluster)).state).toBe('done');
    cluster.edit((spec) => (spec.compaction.suspend = false));
    await cluster.pass(10);
    expect(cluster.jobCounts).toEqual([1, 1, 1]);
  });

  it.each([
    [{ schedule: '0 25 * * *' }, 'column 3'],
    [{ schedule: '0 3 * *' }, 'expected 5 fields'],
    [{ schedule: '0 3 30 2 *' }, 'no day ever matches'],
    [{ schedule: '0 3 * * funday' }, 'column 9'],
    [{ schedule: '0 3 * * 2030-01-01T00:00:00' }, 'column 9'],
    [{ timeZone: 'Mars/Olympus' }, 'not an IANA time zone'],
  ])('%j stalls with "%s", while the schedule in force goes on', async (mistake, words) => {
    const cluster = await start({ schedule: '* * * * *' });
    cluster.edit((spec) => Object.assign(spec.compaction, mistake));
    await cluster.pass(80);
    expect(cluster.condition('Stalled')).toMatchObject({ status: 'True', reason: 'InvalidSchedule' });
    expect(cluster.condition('Stalled').message).toContain(words);
    expect(cluster.jobCounts).toEqual([1, 1, 1]);
  });
});

describe('requests', () => {
  it.each([1, 2, 5])('with maxConcurrent %i, that many nodes are in a job at once', async (maxConcurrent) => {
    const cluster = await start({ maxConcurrent }, 5);
    let most = 0;
    cluster.invariant = () => (most = Math.max(most, cluster.nodes.filter(({ inJob }) => inJob).length));
    await compact(cluster);
    expect(most).toBe(maxConcurrent);
    expect(cluster.jobCounts).toEqual([1, 1, 1, 1, 1]);
  });

  it('a time in the future runs then', async () => {
    const cluster = await start();
    cluster.request('compaction', 60_000);
    await cluster.pass(58);
    expect(cluster.jobCounts).toEqual([0, 0, 0]);
    await cluster.pass(30);
    expect(cluster.jobCounts).toEqual([1, 1, 1]);
  });

  it('an earlier value, in any spelling, runs nothing again', async () => {
    const cluster = await start();
    for (const time of ['2030-01-01T10:00:00Z', '2030-01-01T11:00:00Z', '2030-01-01T12:00:00+02:00']) {
      cluster.edit((spec) => (spec.compaction.requestedAt = spec.restore.requestedAt = time));
      await cluster.settle();
    }
    expect(cluster.jobCounts).toEqual([2, 2, 2]);
    expect(cluster.nodes[0]!.restores).toEqual([1, 2]);
  });
});

describe('every job ends', () => {
  async function inJob() {
    const cluster = await start();
    const node = cluster.nodes[0]!;
    node.takesMs.job = Infinity;
    cluster.request('compaction');
    await cluster.until(() => node.inJob);
    return { cluster, node };
  }

  it('when its node goes away, which frees the slot for the others', async () => {
    const { cluster, node } = await inJob();
    node.away = true;
    await cluster.until(() => cluster.status.compaction.lastCompletedAt);
    expect(cluster.status.nodes[0]).toMatchObject({ owes: { kind: 'requested' } });
    expect(cluster.status.nodes[0]!.job).toBeUndefined();
  });

  it('when its writer restarts, and is then issued anew', async () => {
    const { cluster, node } = await inJob();
    node.restart();
    node.takesMs.job = 1000;
    await cluster.settle();
    expect(cluster.jobCounts).toEqual([2, 1, 1]);
  });

  it('when it stands still for hours', async () => {
    const { cluster } = await inJob();
    await cluster.pass(5);
    cluster.time.epochMs += 7 * 3_600_000;
    await cluster.pass(5);
    expect(cluster.status.nodes[0]!.owes!.failure).toContain('no progress for 6 hours');
    expect(cluster.jobCounts[1]).toBe(1);
  });

  it('but not because the bus or the operator was down', async () => {
    const { cluster, node } = await inJob();
    cluster.busDown = true;
    await cluster.pass(30);
    expect(cluster.condition('Ready')).toMatchObject({ status: 'Unknown', reason: 'NoReports' });
    cluster.busDown = false;
    cluster.killOperators();
    cluster.startOperator();
    node.takesMs.job = 40_000;
    await cluster.settle();
    expect(cluster.jobCounts).toEqual([1, 1, 1]);
  });

  it('one that keeps failing is tried ever less often, stalls with its reason, and holds no other node up', async () => {
    const cluster = await start();
    cluster.nodes[0]!.outcome = 'failed';
    expect(await compact(cluster)).toMatchObject({
      state: 'stalled',
      message: expect.stringContaining("demo-0 failed: the model's job"),
    });
    await cluster.pass(300);
    expect(cluster.jobCounts[0]).toBeLessThan(10);
    expect(cluster.jobCounts.slice(1)).toEqual([1, 1]);
    cluster.nodes[0]!.outcome = 'done';
    expect((await compact(cluster)).state).toBe('done');
  });
});

describe('doubt stops GC', () => {
  it('a rejection stops it everywhere, through slots and recreation, until a compaction is requested', async () => {
    const cluster = await start({ schedule: '* * * * *' });
    cluster.nodes[1]!.outcome = 'rejected';
    expect((await compact(cluster)).state).toBe('stalled');
    cluster.nodes[1]!.outcome = 'done';
    await cluster.pass(70);
    cluster.recreate();
    await cluster.pass(70);
    expect(cluster.jobCounts).toEqual([1, 1, 0]);
    expect(cluster.condition('GCVerified')).toMatchObject({ status: 'False', reason: 'Rejected' });
    expect(cluster.condition('GCVerified').message).toContain(
      "demo-1 rejected a compaction: the model's job",
    );

    expect((await compact(cluster)).state).toBe('done');
    cluster.recreate();
    await cluster.settle();
    expect(cluster.condition('GCVerified').status).toBe('True');
  });

  it('so does the rejection of a compaction that was no job', async () => {
    const cluster = await start();
    cluster.nodes[2]!.volume.rejection = {
      receipt: 4,
      atMs: cluster.time.nowMs(),
      reason: 'a row is missing',
    };
    await cluster.until(() => cluster.condition('GCVerified').status === 'False');
    expect(cluster.status.gc.rejection).toEqual({ node: 'demo-2', reason: 'a row is missing' });
  });

  it.each([365, -365])(
    'a node whose clock is %i days off gets no job, and raises a condition',
    async (days) => {
      const cluster = await start();
      cluster.nodes[1]!.skewMs = days * DAY_MS;
      await cluster.pass(5);
      cluster.request('compaction');
      await cluster.pass(30);
      expect(cluster.condition('Stalled')).toMatchObject({
        reason: 'ClockSkew',
        message: expect.stringContaining('demo-1'),
      });
      expect(cluster.jobCounts).toEqual([1, 0, 1]);
      cluster.nodes[1]!.skewMs = 0;
      await cluster.settle();
      expect(cluster.jobCounts).toEqual([1, 1, 1]);
    },
  );

  it('an operator whose own clock jumps a year starts no job and no restore', async () => {
    const cluster = await start();
    cluster.time.epochMs += 365 * DAY_MS;
    for (const node of cluster.nodes) node.skewMs = -365 * DAY_MS;
    cluster.request('restore');
    await cluster.pass(30);
    expect(cluster.jobCounts).toEqual([0, 0, 0]);
    expect(cluster.status.restore.number).toBe(0);
  });
});

describe('restores', () => {
  it('withdraw a running job, which is no failure, and let it run afterwards', async () => {
    const cluster = await start();
    cluster.request('compaction');
    await cluster.until(() => cluster.nodes[0]!.inJob);
    cluster.request('restore');
    await cluster.settle();
    expect(cluster.jobCounts).toEqual([2, 1, 1]);
    expect(cluster.status.restore).toMatchObject({ reverted: 30, pendingNodes: [] });
    expect(cluster.events.filter(({ type }) => type === 'Warning')).toEqual([]);
  });

  it('list a node that is away as pending, and reach it before any job', async () => {
    const cluster = await start();
    const absent = cluster.nodes[1]!;
    absent.away = true;
    const requestedAt = cluster.request('restore');
    cluster.request('compaction');
    await cluster.pass(60);
    expect(cluster.status.restore.pendingNodes).toEqual(['demo-1']);
    expect(restoreProgress(cluster.resource, requestedAt).message).toContain('waiting for demo-1');
    cluster.invariant = () => expect(absent.jobs.length).toBeLessThanOrEqual(absent.restores.length);
    absent.away = false;
    await cluster.settle();
    expect(restoreProgress(cluster.resource, requestedAt).state).toBe('done');
  });
});
