// The main job, told once for both platforms. It begins with a settled cluster of three nodes, and each step builds
// on those before it.

import { randomBytes } from 'node:crypto';
import { cpSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, expect, it } from 'vitest';
import { planRollout, retainsAtLeast, type Retention } from '../../common/policy/rollout.js';
import type { NodeStatus } from '../../common/resource/status.js';
import { piecestore, ROOT, run } from '../cli/run-command.js';
import { eventually } from '../support/eventually.js';
import { settled, statusWhere, type TestCluster } from '../support/test-cluster.js';

const LARGE_BYTES = 200 << 20;
const DELETED = ['tree/large', 'tree/empty', 'tree/package.json'];
const NODES = [0, 1, 2];

export function tellStory(clusterOf: () => TestCluster) {
  const folder = mkdtempSync(join(tmpdir(), 'piecestore-story-'));
  const tree = join(folder, 'tree');
  afterAll(() => rmSync(folder, { recursive: true }));

  async function data(ordinal: number, ...words: string[]) {
    const { token } = clusterOf();
    const env = { PIECESTORE_URL: await clusterOf().url(ordinal), ...(token && { PIECESTORE_TOKEN: token }) };
    const { code, stderr } = await piecestore(words, { env });
    expect(code, stderr).toBe(0);
  }

  async function request(ordinal: number, method: string, name: string, body?: string) {
    const { token } = clusterOf();
    const headers = token ? { authorization: `Bearer ${token}` } : undefined;
    const response = await fetch(`${await clusterOf().url(ordinal)}/v1/objects/${name}`, {
      method,
      headers,
      body,
    });
    return { status: response.status, text: await response.text() };
  }

  async function expectTheTreeFrom(ordinal: number) {
    const copy = join(folder, 'copy');
    await data(ordinal, 'get', '-r', 'tree', copy);
    expect(await run('diff', ['-r', tree, copy])).toMatchObject({ code: 0, stdout: '' });
    rmSync(copy, { recursive: true });
  }

  const statuses = () =>
    Promise.all(DELETED.map(async (name, node) => (await request(node, 'HEAD', name)).status));
  const deleteSome = () => Promise.all(DELETED.map((name) => request(0, 'DELETE', name)));

  async function setRetention(gc: Retention) {
    await clusterOf().patchSpec({ gc });
    return settled(clusterOf());
  }

  /** Returns every node's retentions as often as the status was read during the work. */
  async function sampling(work: () => Promise<unknown>) {
    const samples: Pick<NodeStatus, 'writer' | 'verifier'>[][] = [];
    let working = true;
    const sampler = (async () => {
      for (; working; await sleep(10)) samples.push((await clusterOf().get()).status!.nodes);
    })();
    await work().finally(() => (working = false));
    await sampler;
    const unsafe = samples
      .flat()
      .filter(({ writer, verifier }) => !retainsAtLeast(writer as Retention, verifier as Retention));
    expect(unsafe).toEqual([]);
    return samples;
  }

  /** Writes so many more versions, runs a round, and returns the contents of those that are left. */
  let written = 0;
  async function versionsLeftAfter(writes: number) {
    for (let count = 0; count < writes; count++)
      await request(count % 3, 'PUT', 'history', String(++written));
    await clusterOf().command('compact', '--wait');
    const { items } = JSON.parse((await request(1, 'GET', 'history?versions')).text);
    return Promise.all(
      items.map(async ({ version }) => Number((await request(2, 'GET', `history?version=${version}`)).text)),
    );
  }

  it('a real tree, an empty file and a large one read back through another node', async () => {
    cpSync(`${ROOT}node_modules/@kubernetes/client-node`, tree, { recursive: true, dereference: true });
    writeFileSync(join(tree, 'empty'), '');
    writeFileSync(join(tree, 'large'), randomBytes(LARGE_BYTES));
    expect(readdirSync(tree, { recursive: true }).length).toBeGreaterThan(2000);
    await data(0, 'put', '-r', tree, 'tree');
    await expectTheTreeFrom(1);
  });

  it('they read back with the node that took them killed', () =>
    clusterOf().whileDown(0, () => expectTheTreeFrom(2)));

  it('they read back after all nodes were killed', async () => {
    await settled(clusterOf());
    await clusterOf().killNodes();
    await expectTheTreeFrom(0);
  });

  it('what is deleted answers 410 after a scheduled compaction has trashed it, and a restore brings it back', async () => {
    const cluster = clusterOf();
    const { compaction } = await setRetention({ policy: 'versions = 1', trashDays: 7 });
    await deleteSome();
    await cluster.patchSpec({ compaction: { schedule: '*/10 * * * * *' } });
    await statusWhere(cluster, (now) => now.compaction.round > compaction.round);
    await cluster.patchSpec({ compaction: { schedule: compaction.schedule } });
    await statusWhere(cluster, ({ nodes }) =>
      nodes.every(({ space, owes }) => !owes && space!.trashBytes > LARGE_BYTES),
    );
    expect(await statuses()).toEqual([410, 410, 410]);

    expect((await cluster.command('restore', '--wait')).stdout).toContain('Undid 3 deletes');
    await expectTheTreeFrom(1);
  });

  it('deleted again and compacted with trashDays 0, its space is really free', async () => {
    const cluster = clusterOf();
    const before = await Promise.all(NODES.map((node) => cluster.diskBytes(node)));
    await deleteSome();
    await setRetention({ policy: 'versions = 1', trashDays: 0 });
    await cluster.command('compact', '--wait');
    for (const node of NODES) {
      await eventually(async () =>
        expect(before[node]! - (await cluster.diskBytes(node))).toBeGreaterThan(LARGE_BYTES * 0.99),
      );
    }
    expect(await statuses()).toEqual([404, 404, 404]);
  });

  it.each([
    ['retains more', 'versions = 4', ['writer', 'verifier'], 6, [6, 5, 4, 3]],
    ['deletes more', 'versions = 2', ['verifier', 'writer'], 0, [6, 5]],
    ['is neither', 'any(versions = 1, ttl = 1h)', ['writer', 'verifier', 'writer'], 2, [8, 7, 6, 5]],
  ])(
    'a policy that %s is rolled out in order, and leaves what it says',
    async (_, policy, roles, writes, left) => {
      const { policy: from = '', trashDays = 0 } = (await settled(clusterOf())).gc;
      const { steps } = planRollout({ policy: from, trashDays }, { policy, trashDays });
      expect(steps.map(({ role }) => role)).toEqual(roles);
      const stages = [{ writer: from, verifier: from }];
      for (const step of steps) stages.push({ ...stages.at(-1)!, [step.role]: step.policy });

      for (const nodes of await sampling(() => setRetention({ policy, trashDays }))) {
        const reached = nodes.map(({ writer, verifier }) =>
          stages.findIndex((stage) => stage.writer === writer.policy && stage.verifier === verifier.policy),
        );
        expect(reached).not.toContain(-1);
        expect(Math.max(...reached) - Math.min(...reached)).toBeLessThanOrEqual(1);
      }
      const done = steps.map((step) => ({ ...step, completedAt: expect.any(String) }));
      expect((await settled(clusterOf())).gc.steps).toEqual(done);
      expect(await versionsLeftAfter(writes)).toEqual(left);
    },
  );

  it.each([
    [
      'the spec changes again',
      'versions = 5',
      () => clusterOf().patchSpec({ gc: { policy: 'versions = 3' } }),
      [8, 7, 6],
    ],
    ['the operator is killed', 'any(versions = 1, ttl = 1s)', () => clusterOf().killOperator(), [8]],
  ])(
    'no writer retains less than its verifier when %s in mid-roll-out',
    async (_, policy, interrupt, left) => {
      const cluster = clusterOf();
      await sampling(async () => {
        await cluster.holdVerifier(1, async () => {
          await cluster.patchSpec({ gc: { policy } });
          await statusWhere(cluster, ({ nodes }) => nodes[0]!.verifier.policy === policy);
          await interrupt();
        });
        const wanted = (await cluster.get()).spec.gc.policy;
        await statusWhere(cluster, ({ nodes }) =>
          nodes.every(
            (node) => node.ready && node.writer.policy === wanted && node.verifier.policy === wanted,
          ),
        );
        await settled(cluster);
      });
      expect(await versionsLeftAfter(0)).toEqual(left);
      expect((await settled(cluster)).gc.rejection).toBeUndefined();
    },
  );
}
