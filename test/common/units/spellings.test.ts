// Durations, times and schedules as people type them.

import { afterEach, expect, test, vi } from 'vitest';
import { parsePolicy } from '../../../common/policy/parse.js';
import { retentionOf } from '../../../common/policy/rules.js';
import { parseDuration } from '../../../common/units/duration.js';
import { parseTypedTime } from '../../../common/units/timestamp.js';
import { nextSlotMs } from '../../../operator/plan/schedule.js';

afterEach(() => vi.unstubAllEnvs());

test.each([
  ['1h30m', 5_400_000],
  ['1h 30m', 5_400_000],
  ['1.5h', 5_400_000],
  ['30 D', 2_592_000_000],
  ['0d12h', 43_200_000],
  ['1500ms', 1500],
])('%s is the same duration in a flag and in a policy', (text, lengthMs) => {
  expect(parseDuration(text)).toBe(lengthMs);
  expect(parsePolicy(`any(ttl = ${text})`)).toMatchObject({ of: [{ micros: BigInt(lengthMs) * 1000n }] });
});

test.each(['6M', '1d6M', '1h30', '1.2.3h', '-1h', '1y', ''])('%j is a duration in neither', (text) => {
  expect(() => parseDuration(text)).toThrow();
  expect(() => parsePolicy(`ttl = ${text}`)).toThrow('column');
});

test.each([
  ['ANY(versions=1,ttl=1h30m)', 'any(versions = 1, ttl = 90m)'],
  ['ttl = 1.5d', 'ttl = 36h'],
  ['ttl = 1.0d', 'ttl = 1d'],
  ['ttl = 1500ms', 'ttl_micros = 1500000'],
  ['ANY(versions=1,ttl=30 D)', 'ANY(versions=1,ttl=30 D)'],
])('nodes are sent %s as %s, which release 0.1.0 reads', (policy, sent) => {
  expect(retentionOf({ policy, trashDays: 7 }).policy).toBe(sent);
});

test.each([
  ['2030-01-31 10:00:05', '2030-01-31T09:00:05Z', '+01:00'],
  ['2030-07-31T10:00', '2030-07-31T08:00:00Z', '+02:00'],
  ['2030-01-31', '2030-01-30T23:00:00Z', '+01:00'],
  ['2030-01-31 9:00 UTC', '2030-01-31T09:00:00Z', undefined],
  ['2030-01-31 10:00:00 +0100', '2030-01-31T09:00:00Z', undefined],
  ['2030-01-31t09:00:00.5z', '2030-01-31T09:00:00.500Z', undefined],
])('in Paris, %s is %s', (text, meant, assumedOffset) => {
  vi.stubEnv('TZ', 'Europe/Paris');
  expect(parseTypedTime(text)).toEqual({ timeMs: Date.parse(meant), assumedOffset });
});

test.each([
  ['2030-02-30', 'not an RFC 3339 time'],
  ['01/02/2030', 'not an RFC 3339 time'],
  ['2030-03-31 02:30', 'clocks change'],
  ['2030-10-27 02:30', 'clocks change'],
])('in Paris, %s is refused', (text, complaint) => {
  vi.stubEnv('TZ', 'Europe/Paris');
  expect(() => parseTypedTime(text)).toThrow(complaint);
});

test.each([
  ['0/15 * * * *', '2030-01-01T00:15:00Z'],
  ['50,5/20 * * * *', '2030-01-01T00:05:00Z'],
  ['0 0 2/10 * *', '2030-01-02T00:00:00Z'],
  ['0 0 * * 1/2', '2030-01-02T00:00:00Z'],
  ['10/20 0 0 * * *', '2030-01-01T00:00:10Z'],
])('the first slot of %s in 2030 is %s', (schedule, slot) => {
  expect(nextSlotMs(schedule, 'UTC', Date.UTC(2030, 0))).toBe(Date.parse(slot));
});
