// What `apply` says and asks before a retention does harm, against a real node.

import { beforeAll, expect, test } from 'vitest';
import { startOnTerminal } from '../cli/run-command.js';
import { eventually } from '../support/eventually.js';
import { sharedCluster } from '../support/local-cluster.js';

const gc = { policy: 'versions = 1', trashDays: 7 };
const spec = { compaction: { suspend: true }, gc };
const cluster = sharedCluster({ spec });
const harmful = { ...spec, gc: { ...gc, rules: [{ prefix: 'logs/', policy: 'any()' }] } };
const words = (spec: object) => ['apply', '-f', cluster.manifest(spec), '--data', cluster.data];
const generation = async () => (await cluster.get()).metadata.generation;

beforeAll(async () => {
  for (const name of ['logs/a', 'logs/b', 'kept', 'kept']) await cluster.run(['put', '-', name], 'four');
  await cluster.command('compact', '--wait');
});

test('a dry run gives the steps and what would be trashed, and changes nothing', async () => {
  const before = await generation();
  const { stdout } = await cluster.run([...words(harmful), '--dry-run']);
  expect(stdout).toMatch(
    /configured \(dry run\)\n.*\n1 +verifiers .*\n2 +writers .*2 current versions.*logs\/a/s,
  );
  expect(await generation()).toBe(before);
});

test('a restore finds its node in the status, and its dry run changes nothing', async () => {
  await cluster.run(['rm', 'kept']);
  const { stdout } = await cluster.command('restore', '--since', '1h', '--dry-run');
  expect(stdout).toMatch(/would bring back 1 object \(4 B\).*kept/s);
  expect((await cluster.run(['get', 'kept'])).code).toBe(1);
});

test.each([
  ['\n', [], 1],
  ['y\n', [], 0],
  ['', ['--yes'], 0],
])('on a terminal, the answer %j with %j exits with %i', async (answer, flags, code) => {
  await cluster.apply(spec);
  const before = await generation();
  const terminal = startOnTerminal([...words(harmful), ...flags]);
  if (answer) {
    await eventually(() => expect(terminal.screen).toContain('Apply it? [y/N]'));
    terminal.type(answer);
  }
  expect(await terminal.exit).toBe(code);
  expect(terminal.screen).toContain('including 2 current versions');
  expect(await generation()).toBe(code === 0 ? before + 1 : before);
  await cluster.settled();
});

test('a script is warned of trash that would go sooner, and goes on', async () => {
  await cluster.apply(spec);
  expect(await cluster.run(words({ ...spec, gc: { ...gc, trashDays: 1 } }))).toMatchObject({
    code: 0,
    stdout: 'storecluster/demo configured\n',
    stderr: expect.stringMatching(
      /^Using .*\nWarning: With trashDays 1 instead of 7, 1 version \(4 B\) in trash/,
    ),
  });
});

test("`up -f` keeps a command's run", async () => {
  await cluster.command('compact', '--at', '1d');
  await cluster.down();
  await cluster.up('-f', cluster.manifest(spec));
  expect((await cluster.settled()).upcoming).toMatchObject([{ kind: 'compaction' }]);
});
