import { Registry } from 'prom-client';
import type { Log } from '../../common/logger.js';
import {
  type MetricDefinition,
  registerMetrics,
  registerProcessMetrics,
  type Sample,
} from '../../common/metrics.js';
import type { VerifierStats } from '../verifier/stats.js';
import type { Verifier } from '../verifier/verifier.js';
import { retentionMetric } from './retention.js';

const RECEIPTS: MetricDefinition<VerifierStats>[] = [
  {
    name: 'piecestore_verifier_backlog_receipts',
    help: 'Receipts whose verdict or unlinking is still to come.',
    read: (stats) => stats.backlog,
  },
  {
    name: 'piecestore_verifier_verdicts_total',
    help: 'Receipts that were accepted or rejected, by the kind of compaction.',
    labels: ['kind', 'verdict'],
    read: ({ verdicts }) =>
      Object.entries(verdicts).flatMap(([kind, counts]) =>
        Object.entries(counts).map(([verdict, count]): Sample => [count, { kind, verdict }]),
      ),
  },
  {
    name: 'piecestore_verifier_unlinked_bytes_total',
    help: 'Size of the files that the verifier has unlinked.',
    read: (stats) => stats.unlinkedBytes,
  },
];

export function verifierMetrics(verifier: Verifier, log: Log): Registry {
  const registry = new Registry();
  registerMetrics(registry, log, () => verifier.stats(), RECEIPTS);
  registerMetrics(registry, log, () => verifier.report(), [retentionMetric('verifier')]);
  registerProcessMetrics(registry, log);
  return registry;
}
