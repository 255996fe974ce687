import fc from 'fast-check';
import { expect, it } from 'vitest';
import { messageReceiver } from '../../../common/bus/message-decoder.js';
import { type Report, reportSchema } from '../../../common/bus/messages.js';
import { silentLog } from '../../../common/logger.js';
import { statusSchema } from '../../../common/resource/status.js';
import { plan } from '../../../operator/plan/plan.js';
import { ReportCache } from '../../../operator/report-cache.js';
import { ModelCluster } from '../../operator/model-cluster.js';

function listen() {
  const [reports, faults] = [[] as Report[], [] as string[]];
  const log = { ...silentLog, warn: ({ fault }) => faults.push(fault) };
  return { reports, faults, receive: messageReceiver(reportSchema, log, (report) => reports.push(report)) };
}

const REPORT = {
  version: 1,
  role: 'verifier',
  node: 'demo-0',
  pid: 1,
  startedAtMs: 1,
  sentAtMs: 2,
  receiptVersions: [1],
  backlog: 0,
};

it('a message of a newer version is refused by name, and logged once', () => {
  const { reports, faults, receive } = listen();
  for (let count = 0; count < 3; count++) receive(JSON.stringify({ ...REPORT, version: 2 }));
  expect([reports, faults]).toEqual([[], ['it has version 2, and this release reads up to 1']]);
});

it('a field that a later release added is dropped', () => {
  const { reports, receive } = listen();
  receive(JSON.stringify({ ...REPORT, later: true }));
  expect(reports).toEqual([REPORT]);
});

it('nothing that is not a message is handed on', () => {
  const { reports, receive } = listen();
  fc.assert(
    fc.property(fc.oneof(fc.anything(), fc.json(), fc.string()), (junk) => void receive(junk)),
    { seed: 1, numRuns: 1000 },
  );
  receive(JSON.stringify({ ...REPORT, padding: 'x'.repeat(2 << 20) }));
  expect(reports).toEqual([]);
});

it('no report that gets through, whatever is in a field, breaks the planner or spoils the status', async () => {
  const cluster = await ModelCluster.settled({ nodes: 1 });
  cluster.request('restore');
  cluster.request('compaction');
  await cluster.until(() => cluster.nodes[0]!.inJob);
  const [writer, verifier] = JSON.parse(JSON.stringify(cluster.nodes[0]!.reports()));
  writer.job.remainingSeconds = 1;
  verifier.rejection = { receipt: 1, atMs: 1, reason: 'wrong' };
  const pathsOf = (value: unknown): string[][] =>
    Object.entries(typeof value === 'object' ? value! : {}).flatMap(([key, inner]) => [
      [key],
      ...pathsOf(inner).map((rest) => [key, ...rest]),
    ]);
  const odd = [
    undefined,
    null,
    -1,
    0,
    0.5,
    99,
    1e300,
    8e15,
    Number.MAX_SAFE_INTEGER,
    '',
    'any(',
    'x'.repeat(8000),
    [],
    {},
  ];
  const clock = cluster.time.clock({ skewMs: () => 0, alive: () => true });
  let planned = 0;
  for (const path of pathsOf([writer, verifier])) {
    for (const value of odd) {
      const reports = structuredClone([writer, verifier]);
      path.slice(0, -1).reduce((inner, key) => inner[key], reports)[path.at(-1)!] = value;
      const cache = new ReportCache(clock);
      const receive = messageReceiver(
        reportSchema,
        silentLog,
        (report) => void (cache.post(report) && planned++),
      );
      for (const report of reports) receive(JSON.stringify(report));
      const pods = [{ name: 'demo-0', id: '1', ready: true, outdated: true }];
      const input = {
        pods,
        volumes: 1,
        reports: cache.live(),
        nowMs: clock.nowMs(),
        listenedMs: 1e6,
        ignoringDirectives: new Set<string>(),
        unappliedChanges: [],
        newClusterId: 'new',
      };
      for (let resource of [cluster.resource, { ...cluster.resource, status: undefined }]) {
        const twoPasses = () => {
          for (const _ of [1, 2])
            resource = { ...resource, status: statusSchema.parse(plan({ ...input, resource }).status) };
        };
        expect(twoPasses, `${path.join('.')} = ${String(value).slice(0, 20)}`).not.toThrow();
      }
    }
  }
  expect(planned).toBeGreaterThan(1000);
});
