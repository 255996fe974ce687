import { Histogram, type Registry } from 'prom-client';
import { type MetricDefinition, registerMetrics, type Sample } from '../../common/metrics.js';

const OPERATIONS = ['get', 'put', 'delete', 'list', 'other'] as const;
/** Every outcome has a series from the start, at zero. Otherwise `rate` would miss the first error. */
export const OUTCOMES = ['ok', 'missing', 'refused', 'unavailable', 'full', 'error'] as const;
export const DURATION_BUCKETS = [
  0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60,
];

export type Operation = (typeof OPERATIONS)[number];
type Outcome = (typeof OUTCOMES)[number];

export interface FinishedRequest {
  operation: Operation;
  status: number;
  seconds: number;
  bytesIn: number;
  bytesOut: number;
}

/** Plain numbers, since prom-client checks and hashes the labels at every increment. */
interface OperationCounters {
  outcomes: Record<Outcome, number>;
  bytesIn: number;
  bytesOut: number;
  duration: { observe(seconds: number): void };
}

type RequestCounters = Record<Operation, OperationCounters>;

const METRICS: MetricDefinition<RequestCounters>[] = [
  {
    name: 'piecestore_requests_total',
    help: 'Client requests that have ended: ok, missing (404, 410), refused (other 4xx, 501), unavailable (503), full (507) or error (other 5xx).',
    labels: ['operation', 'outcome'],
    read: (counters) =>
      OPERATIONS.flatMap((operation) =>
        OUTCOMES.map((outcome): Sample => [counters[operation].outcomes[outcome], { operation, outcome }]),
      ),
  },
  {
    name: 'piecestore_received_bytes_total',
    help: 'Bytes of request bodies from clients.',
    read: (counters) => OPERATIONS.reduce((sum, operation) => sum + counters[operation].bytesIn, 0),
  },
  {
    name: 'piecestore_sent_bytes_total',
    help: 'Bytes of response bodies to clients.',
    read: (counters) => OPERATIONS.reduce((sum, operation) => sum + counters[operation].bytesOut, 0),
  },
];

export class RequestMetrics {
  readonly #counters: RequestCounters;

  constructor(registry: Registry) {
    const duration = new Histogram({
      name: 'piecestore_request_duration_seconds',
      help: 'Time from the head of a client request to the end of its response.',
      labelNames: ['operation'],
      buckets: DURATION_BUCKETS,
      registers: [registry],
    });
    const countersOf = (operation: Operation): OperationCounters => {
      duration.zero({ operation });
      const outcomes = { ok: 0, missing: 0, refused: 0, unavailable: 0, full: 0, error: 0 };
      return { outcomes, bytesIn: 0, bytesOut: 0, duration: duration.labels({ operation }) };
    };
    this.#counters = Object.fromEntries(
      OPERATIONS.map((name) => [name, countersOf(name)]),
    ) as RequestCounters;
    registerMetrics(registry, undefined, () => this.#counters, METRICS);
  }

  record({ operation, status, seconds, bytesIn, bytesOut }: FinishedRequest): void {
    const counters = this.#counters[operation];
    counters.outcomes[outcomeOf(status)]++;
    counters.bytesIn += bytesIn;
    counters.bytesOut += bytesOut;
    counters.duration.observe(seconds);
  }
}

export function outcomeOf(status: number): Outcome {
  if (status < 400) return 'ok';
  if (status < 500) return status === 404 || status === 410 ? 'missing' : 'refused';
  // Clients probe for S3 operations that are not built, and that is no failure of the node.
  if (status === 501) return 'refused';
  if (status === 503) return 'unavailable';
  return status === 507 ? 'full' : 'error';
}
