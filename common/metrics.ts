// Metrics are read from each component's own statistics at scrape time, so no component depends on Prometheus. If a
// source fails or hangs, only its own series are missing from the scrape.

import { Counter, Gauge, Histogram, type Registry } from 'prom-client';
import type { WriterReport } from './bus/messages.js';
import type { Log } from './logger.js';

export type Labels = Record<string, string>;
/** An undefined value leaves the series out. */
export type Sample = [value: number | boolean | undefined, labels?: Labels];

/** A name that ends in `_total` is a counter, any other a gauge. */
export interface MetricDefinition<T> {
  name: string;
  help: string;
  labels?: readonly string[];
  read(source: T): Sample[0] | Sample[];
}

/** Well within Prometheus's default scrape timeout of 10 s. */
const READ_TIMEOUT_MS = 2000;
const LOOP_PROBE_MS = 100;

/** All of `definitions` come from one call of `source` in each scrape, so they agree with each other. */
export function registerMetrics<T>(
  registry: Registry,
  log: Log | undefined,
  source: () => T | Promise<T>,
  definitions: readonly MetricDefinition<T>[],
): void {
  const snapshot = singleFlight(source);
  let lastFailure: unknown;
  for (const definition of definitions) {
    const { name, help, labels: labelNames = [] } = definition;
    const options = { name, help, labelNames, registers: [registry], collect };
    const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options);

    async function collect(): Promise<void> {
      try {
        const samples = samplesOf(definition.read(await snapshot()));
        clear(metric);
        for (const [value, labels = {}] of samples) {
          if (value !== undefined) metric.inc(labels, Number(value));
        }
      } catch (error) {
        clear(metric);
        if (error !== lastFailure) log?.warn({ err: error, metric: name }, 'could not read a metric');
        lastFailure = error;
      }
    }
  }
}

export function samplesOf(read: Sample[0] | Sample[]): Sample[] {
  return Array.isArray(read) ? read : [[read]];
}

const DISK_STATES = { readOnly: 'read_only', failing: 'failing', full: 'full', slow: 'slow' };

/** A sample for each state that a writer can report of its disk. */
export function diskStateSamples(disk: WriterReport['disk'], labels?: Labels): Sample[] {
  return Object.entries(DISK_STATES).map(([name, state]) => [disk?.state === name, { ...labels, state }]);
}

/** `reset` alone leaves a metric without labels at zero, which would look like a real measurement. */
function clear(metric: Counter | Gauge): void {
  metric.reset();
  metric.remove({});
}

/** Callers share the call that is under way, so a hung disk holds one call however many scrapes give up on it. */
function singleFlight<T>(source: () => T | Promise<T>): () => Promise<T> {
  let pending: Promise<T> | undefined;
  return () =>
    (pending ??= new Promise<T>((resolve, reject) => {
      const timer = setTimeout(
        () => reject(new Error(`no answer in ${READ_TIMEOUT_MS} ms`)),
        READ_TIMEOUT_MS,
      );
      void Promise.resolve()
        .then(source)
        .then(resolve, reject)
        .finally(() => {
          clearTimeout(timer);
          pending = undefined;
        });
    }));
}

const PROCESS: MetricDefinition<NodeJS.Process>[] = [
  {
    name: 'process_start_time_seconds',
    help: 'When the process started.',
    read: () => Math.round(performance.timeOrigin / 1000),
  },
  {
    name: 'process_cpu_seconds_total',
    help: 'User and system CPU time of all threads.',
    read: (process) => {
      const { user, system } = process.cpuUsage();
      return (user + system) / 1e6;
    },
  },
  {
    name: 'process_resident_memory_bytes',
    help: 'Resident memory.',
    read: (process) => process.memoryUsage.rss(),
  },
];

let loopDelay: Histogram | undefined;

/** Replaces prom-client's default metrics: they fail `promtool check metrics`, and each scrape resets their delay. */
export function registerProcessMetrics(registry: Registry, log: Log | undefined): void {
  registerMetrics(registry, log, () => process, PROCESS);
  registry.registerMetric((loopDelay ??= watchEventLoop()));
}

function watchEventLoop(): Histogram {
  const delay = new Histogram({
    name: 'piecestore_event_loop_delay_seconds',
    help: 'How late a timer fires, sampled ten times a second.',
    buckets: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5],
    registers: [],
  });
  let lastMs = performance.now();
  setInterval(() => {
    const nowMs = performance.now();
    delay.observe(Math.max(0, nowMs - lastMs - LOOP_PROBE_MS) / 1000);
    lastMs = nowMs;
  }, LOOP_PROBE_MS).unref();
  return delay;
}
