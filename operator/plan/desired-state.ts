// Parses the spec. An invalid part is left undefined and listed in `errors`, so its last valid value stays in
// force.

import { MAX_TIME_MS, type Retention, type WriterDirective } from '../../common/bus/messages.js';
import { InputError } from '../../common/input-error.js';
import type { Topology } from '../../common/layout.js';
import { parsePolicy, PolicyError } from '../../common/policy/parse.js';
import { retentionOf } from '../../common/policy/rules.js';
import type { Spec } from '../../common/resource/spec.js';
import { parseDuration } from '../../common/units/duration.js';
import { parseQuantity } from '../../common/units/quantity.js';
import { parseTimestamp } from '../../common/units/timestamp.js';
import { nextSlotMs } from './schedule.js';

const USUAL_REPLICATION_FACTOR = 3;

export interface DesiredState {
  topology?: Topology;
  retention?: Retention;
  effectiveAtMs?: number;
  cron?: { schedule: string; timeZone: string; window: string | undefined };
  rates?: { compaction?: number; repair?: number };
  compaction?: { requestedAtMs: number };
  restore?: { requestedAtMs: number; sinceMs?: number };
  s3?: WriterDirective['s3'];
  errors: { reason: string; message: string }[];
}

export function desiredStateOf(spec: Spec, current: Topology | undefined, nowMs: number): DesiredState {
  const errors: DesiredState['errors'] = [];
  const attempt = <T>(reason: string, read: () => T): T | undefined => {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      errors.push({ reason, message: error.message });
      return undefined;
    }
  };
  const { gc, compaction, repair, restore, s3 } = spec;
  const effectiveAtMs = attempt('InvalidSpec', () =>
    field('gc.effectiveAt', gc.effectiveAt, parseBoundedTime),
  );
  const desired: DesiredState = {
    effectiveAtMs,
    s3: s3 && {
      enabled: s3.enabled,
      allowPublic: s3.allowPublic,
      domain: s3.domain,
      maxLockDays: s3.maxLockDays,
    },
    topology: attempt('TooFewNodes', () => topologyOf(spec, current)),
    retention: attempt('InvalidPolicy', () => {
      field('gc.policy', gc.policy, parsePolicy);
      return field('gc.rules', gc, retentionOf);
    }),
    cron: attempt('InvalidSchedule', () => {
      nextSlotMs(compaction.schedule, compaction.timeZone, nowMs);
      if (field('compaction.window', compaction.window, parseDuration) === 0) {
        throw new InputError('spec.compaction.window: it must be more than zero');
      }
      return { schedule: compaction.schedule, timeZone: compaction.timeZone, window: compaction.window };
    }),
    rates: attempt('InvalidSpec', () => ({
      compaction: field('compaction.bytesPerSecond', compaction.bytesPerSecond, parseQuantity),
      repair: field('repair.bytesPerSecond', repair.bytesPerSecond, parseQuantity),
    })),
    compaction: attempt('InvalidSpec', () => {
      const requestedAtMs = field('compaction.requestedAt', compaction.requestedAt, parseTimestamp);
      return requestedAtMs === undefined ? undefined : { requestedAtMs };
    }),
    restore: attempt('InvalidSpec', () => {
      const requestedAtMs = field('restore.requestedAt', restore.requestedAt, parseTimestamp);
      const sinceMs = field('restore.since', restore.since, parseBoundedTime);
      return requestedAtMs === undefined ? undefined : { requestedAtMs, sinceMs };
    }),
    errors,
  };
  // A retention whose time cannot be read must not take effect at once.
  if (gc.effectiveAt !== undefined && effectiveAtMs === undefined) desired.retention = undefined;
  return desired;
}

/** A node ignores a whole directive that has a time out of this range. Nothing is dated there, so the limit means the same. */
export function parseBoundedTime(text: string): number {
  return Math.min(Math.max(0, parseTimestamp(text)), MAX_TIME_MS);
}

function topologyOf({ nodes, replicationFactor: asked }: Spec, current: Topology | undefined): Topology {
  const replicationFactor =
    asked ?? Math.max(current?.replicationFactor ?? 1, Math.min(nodes, USUAL_REPLICATION_FACTOR));
  if (nodes >= replicationFactor) return { nodes, replicationFactor };
  throw new InputError(
    `spec.nodes: ${nodes} is below the replication factor of ${replicationFactor}; raise it, or set spec.replicationFactor to ${nodes} to keep fewer copies`,
  );
}

function field<V, T>(path: string, value: V | undefined, parse: (value: V) => T): T | undefined {
  try {
    return value === undefined ? undefined : parse(value);
  } catch (error) {
    if (!(error instanceof InputError || error instanceof PolicyError)) throw error;
    throw new InputError(`spec.${path}: ${error.message}`);
  }
}
