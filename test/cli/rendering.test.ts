import fc from 'fast-check';
import { expect, test } from 'vitest';
import { humanDuration, humanSize } from '../../cli/terminal/format.js';
import { jsonLines, printable } from '../../cli/terminal/output.js';
import { statusLines } from '../../cli/terminal/status.js';
import { storeClusterSchema } from '../../common/resource/store-cluster.js';

const NOW = Date.parse('2030-01-10T12:00:00Z');

test('no text keeps a control code, and escaped JSON still parses to the same value', () => {
  const nasty = fc.constantFrom(
    '\x1b',
    '\n',
    '\x7f',
    '\x9b',
    '\u202e',
    '\u2066',
    '\u2028',
    '\\',
    '"',
    'é',
    '🦀',
  );
  fc.assert(
    fc.property(fc.string({ unit: nasty }), (name) => {
      expect(printable(name)).toMatch(/^[ -~é🦀]*$/u);
      expect(JSON.parse(jsonLines({ name }).map(printable).join('\n'))).toEqual({ name });
    }),
    { seed: 1 },
  );
});

test('sizes and durations round into the next unit', () => {
  expect([0, 1023, 1024, 102_390, 1_048_500, 2 ** 32].map(humanSize)).toEqual([
    '0 B',
    '1023 B',
    '1.0 KiB',
    '100 KiB',
    '1.0 MiB',
    '4.0 GiB',
  ]);
  expect([0, 59_600, 200_000, 3_601_000, 190_800_000].map(humanDuration)).toEqual([
    '0s',
    '1m',
    '3m20s',
    '1h',
    '2d5h',
  ]);
});

function cluster(status: object) {
  const resource = {
    apiVersion: 'piecestore.dev/v1alpha1',
    kind: 'StoreCluster',
    metadata: { name: 'demo' },
  };
  return storeClusterSchema.parse({ ...resource, status: { observedGeneration: 1, ...status } });
}

function condition(type: string, status: string, message: string) {
  return {
    type,
    status,
    message,
    reason: 'Because',
    observedGeneration: 1,
    lastTransitionTime: '2030-01-10T11:00:00Z',
  };
}

function node(index: number, space: object, rest: object = {}) {
  const empty = {
    liveBytes: 5e9,
    trashBytes: 0,
    deadBytes: 0,
    awaitingUnlinkBytes: 0,
    metadataBytes: 0,
    freeBytes: 4e9,
  };
  return {
    name: `demo-${index}`,
    ready: true,
    inSync: true,
    url: `http://demo-${index}`,
    space: { ...empty, ...space },
    ...rest,
  };
}

test('status shows health, space, when it returns, and the steps of a roll-out', () => {
  const retention = { policy: 'versions = 1', trashDays: 7 };
  const resource = cluster({
    conditions: [condition('Ready', 'True', 'serving')],
    layout: { number: 2, current: { nodes: 3, replicationFactor: 3 } },
    gc: {
      ...retention,
      steps: [
        { role: 'verifier', ...retention, completedAt: '2030-01-10T11:59:30Z' },
        { role: 'writer', ...retention, waitingFor: ['demo-2'] },
      ],
    },
    compaction: { lastCompletedAt: '2030-01-10T03:00:00Z', nextAt: '2030-01-11T03:00:00Z' },
    nodes: [
      node(0, { trashBytes: 3e8, trashDueAt: '2030-01-13T00:00:00Z' }),
      node(1, { trashBytes: 3e8, trashDueAt: '2030-01-09T00:00:00Z' }),
      node(2, { awaitingUnlinkBytes: 1e6 }, { inSync: false, message: 'copying 12 partitions' }),
    ],
  });
  expect(statusLines(resource, NOW).join('\n')).toMatchInlineSnapshot(`
    "demo: Ready, 3 of 3 nodes up, replication factor 3

    NODE     STATE     LIVE      TRASH     DEAD      FREE      SPACE RETURNS   URL
    demo-0   Ready     4.7 GiB   286 MiB   0 B       3.7 GiB   in 2d12h        http://demo-0
    demo-1   Ready     4.7 GiB   286 MiB   0 B       3.7 GiB   in 15h          http://demo-1
    demo-2   Syncing   4.7 GiB   0 B       977 KiB   3.7 GiB   once verified   http://demo-2
    demo-2: copying 12 partitions

    Retention:    versions = 1, trash kept 7 days
    Roll-out:     1. verifiers   done 30s ago         versions = 1, trash kept 7 days
                  2. writers     waiting for demo-2   versions = 1, trash kept 7 days
    Compaction:   last 9h ago, next in 15h"
  `);
});

test('status puts trouble first, and promises no space while GC is stopped', () => {
  const resource = cluster({
    conditions: [
      condition('Ready', 'False', 'no quorum'),
      condition('GCVerified', 'False', 'a row was dropped'),
    ],
    gc: { rejection: { node: 'demo-0', reason: 'a row was dropped' } },
    nodes: [node(0, { deadBytes: 1 }, { ready: false })],
  });
  const lines = statusLines(resource, NOW);
  expect(lines.slice(0, 3)).toEqual([
    'demo: Not ready, 0 of 1 node up',
    'Not ready: no quorum',
    'GC not verified: a row was dropped',
  ]);
  expect(lines.join('\n')).toMatch(/demo-0 +Down .* GC is stopped/);
});

test('the status names a sick disk, what a restore lost, and the command for what it left', () => {
  const message = 'its disk is full: 1 MiB free';
  const resource = cluster({
    conditions: [{ ...condition('Ready', 'True', message), reason: 'Degraded' }],
    nodes: [
      node(0, {}, { disk: { state: 'full', detail: '1 MiB free', since: '2030-01-10T11:00:00Z' }, message }),
    ],
    compaction: { ignored: 'the compaction does not run' },
    restore: {
      lastRestore: '2030-01-10T11:00:00Z',
      lost: { count: 3, names: ['object a', 'object b'] },
      left: { count: 1, since: '2029-12-01T00:00:00.000Z' },
    },
  });
  const text = statusLines(resource, NOW, ['--data', "it's here"]).join('\n');
  expect(text).toMatch(/^demo: Degraded, /);
  expect(text).toMatch(/^demo-0 +Disk full /m);
  expect(text).toContain(`demo-0: ${message}`);
  expect(text).toMatch(/Could not undo 3 deletes.*\n +object a\n +object b\n +and 1 more\n/);
  expect(text).toContain(`piecestore restore --data 'it'\\''s here' --since 2029-12-01T00:00:00.000Z`);
  expect(text).toMatch(/^Ignored: +the compaction does not run/m);
});
