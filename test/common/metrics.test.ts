import { Registry } from 'prom-client';
import { afterEach, expect, test, vi } from 'vitest';
import { silentLog } from '../../common/logger.js';
import { type MetricDefinition, registerMetrics } from '../../common/metrics.js';
import { parseScrape } from '../support/prometheus.js';

const reading = <T>(name: string, read: MetricDefinition<T>['read'], labels?: string[]) => ({
  name,
  help: 'Help.',
  read,
  labels,
});
const scrape = async (registry: Registry) => parseScrape(await registry.metrics());

function registryWithSoundSource() {
  const registry = new Registry();
  registerMetrics(registry, silentLog, () => 0, [
    reading('sound_total', (count) => count),
    reading('negative', () => -1),
  ]);
  return registry;
}

afterEach(() => void vi.useRealTimers());

test('a source that throws costs a scrape only its own series, and is logged once', async () => {
  const registry = registryWithSoundSource();
  const warn = vi.fn();
  const source = vi.fn().mockReturnValueOnce(5).mockRejectedValueOnce(new Error('EIO')).mockReturnValue(6);
  registerMetrics<number>(registry, { ...silentLog, warn }, source, [
    reading('a', (n) => n),
    reading('b_total', (n) => n),
  ]);
  expect(await scrape(registry)).toEqual({ sound_total: 0, negative: -1, a: 5, b_total: 5 });
  expect(await scrape(registry)).toEqual({ sound_total: 0, negative: -1 });
  expect(warn).toHaveBeenCalledOnce();
  expect(await scrape(registry)).toMatchObject({ a: 6, b_total: 6 });
});

test('a figure that prom-client refuses costs only its own metric', async () => {
  const registry = registryWithSoundSource();
  registerMetrics(registry, silentLog, () => -3, [reading('bad_total', (n) => n), reading('good', (n) => n)]);
  expect(await scrape(registry)).toEqual({ sound_total: 0, negative: -1, good: -3 });
});

test('a source that hangs is given up on, and is not called again until it has answered', async () => {
  vi.useFakeTimers();
  const registry = registryWithSoundSource();
  let answer!: (value: number) => void;
  const source = vi
    .fn()
    .mockReturnValueOnce(new Promise((resolve) => (answer = resolve)))
    .mockReturnValue(2);
  registerMetrics<number>(registry, silentLog, source, [reading('slow', (n) => n)]);
  const first = scrape(registry);
  await vi.advanceTimersByTimeAsync(2000);
  expect(await first).toEqual({ sound_total: 0, negative: -1 });
  expect(await scrape(registry)).toEqual({ sound_total: 0, negative: -1 });
  expect(source).toHaveBeenCalledOnce();
  answer(1);
  await vi.advanceTimersByTimeAsync(0);
  expect(await scrape(registry)).toMatchObject({ slow: 2 });
});

test('scrapes at the same time do not add to each other, and a series that is gone goes', async () => {
  const registry = new Registry();
  let names = ['a', 'b'];
  registerMetrics(registry, silentLog, () => names, [
    reading('seen_total', (all) => all.map((name) => [1, { name }]), ['name']),
  ]);
  const both = { 'seen_total{name="a"}': 1, 'seen_total{name="b"}': 1 };
  expect(await Promise.all([scrape(registry), scrape(registry)])).toEqual([both, both]);
  names = ['b'];
  expect(await scrape(registry)).toEqual({ 'seen_total{name="b"}': 1 });
});
