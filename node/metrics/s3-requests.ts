import { Histogram, type Registry } from 'prom-client';
import { type MetricDefinition, registerMetrics, type Sample } from '../../common/metrics.js';
import { DURATION_BUCKETS, outcomeOf, OUTCOMES } from './requests.js';

/** These have series from the start. The many other operations get theirs when they are first used. */
const COMMON_OPERATIONS = ['GetObject', 'HeadObject', 'PutObject', 'DeleteObject', 'ListObjectsV2'];

interface OperationCounters {
  outcomes: Record<string, number>;
  duration: { observe(seconds: number): void };
}

const REQUESTS: MetricDefinition<Map<string, OperationCounters>> = {
  name: 'piecestore_s3_requests_total',
  help: "S3 requests that have ended, by S3's name for the operation. The outcomes are those of piecestore_requests_total, and denied (403).",
  labels: ['operation', 'outcome'],
  read: (counters) =>
    [...counters].flatMap(([operation, { outcomes }]) =>
      Object.entries(outcomes).map(([outcome, count]): Sample => [count, { operation, outcome }]),
    ),
};

export class S3RequestMetrics {
  readonly #counters = new Map<string, OperationCounters>();
  readonly #duration: Histogram;

  constructor(registry: Registry) {
    this.#duration = new Histogram({
      name: 'piecestore_s3_request_duration_seconds',
      help: 'Time from the head of an S3 request to the end of its response.',
      labelNames: ['operation'],
      buckets: DURATION_BUCKETS,
      registers: [registry],
    });
    for (const operation of COMMON_OPERATIONS) this.#add(operation);
    registerMetrics(registry, undefined, () => this.#counters, [REQUESTS]);
  }

  /** The operation is a name from the table of routes, and never a client's text. */
  record(operation: string, status: number, seconds: number): void {
    const { outcomes, duration } = this.#counters.get(operation) ?? this.#add(operation);
    outcomes[status === 403 ? 'denied' : outcomeOf(status)]!++;
    duration.observe(seconds);
  }

  #add(operation: string): OperationCounters {
    this.#duration.zero({ operation });
    const outcomes = Object.fromEntries([...OUTCOMES, 'denied'].map((outcome) => [outcome, 0]));
    const counters = { outcomes, duration: this.#duration.labels({ operation }) };
    this.#counters.set(operation, counters);
    return counters;
  }
}
