// Object lock: a bucket's configuration, and a version's retention and legal hold. The coordinator enforces them.

import { z } from 'zod';
import { DAY_MS } from '../../../../common/async/clock.js';
import { type Lock, lockOf } from '../../../catalog/rows/versioning.js';
import type { Bucket } from '../../../replication/buckets/bucket.js';
import type { Amendment } from '../../../replication/versions/object-versions.js';
import { expectLockable } from '../../../replication/versions/version-drafts.js';
import { bypassesGovernance } from '../auth/authorize.js';
import { readXml } from '../body/bodies.js';
import { element, malformed, xmlInteger, xmlTime } from '../body/xml-reader.js';
import { changeBucket } from '../change-bucket.js';
import { versionHeaders } from '../description.js';
import { S3Error } from '../errors.js';
import type { S3Exchange } from '../exchange.js';
import { findObject } from '../find-object.js';

const YEAR_DAYS = 365;
/** As at AWS. The cluster may set a lower limit. */
const MAX_DEFAULT_DAYS = 100 * YEAR_DAYS;

const mode = z.enum(['GOVERNANCE', 'COMPLIANCE']);
const holdStatus = z.enum(['ON', 'OFF']);
const defaultSchema = element({ Mode: mode, Days: xmlInteger.optional(), Years: xmlInteger.optional() });
const configurationSchema = element({
  ObjectLockEnabled: z.literal('Enabled'),
  Rule: element({ DefaultRetention: defaultSchema }).optional(),
});
const retentionSchema = element({ Mode: mode.optional(), RetainUntilDate: xmlTime.optional() });
const holdSchema = element({ Status: holdStatus });
const headersSchema = z.tuple([mode.optional(), xmlTime.optional(), holdStatus.optional()]);

/** The lock that the headers of a write ask for. */
export function lockIn(exchange: S3Exchange): Lock | undefined {
  const given = [
    exchange.header('x-amz-object-lock-mode'),
    exchange.header('x-amz-object-lock-retain-until-date'),
    exchange.header('x-amz-object-lock-legal-hold'),
  ];
  if (given.every((value) => value === undefined)) return undefined;
  expectLockable(exchange.bucket);
  const { data } = headersSchema.safeParse(given);
  if (!data) {
    throw new S3Error(
      'InvalidArgument',
      "A lock's mode is GOVERNANCE or COMPLIANCE, its date is in ISO 8601, and a legal hold is ON or OFF.",
    );
  }
  const [Mode, RetainUntilDate, hold] = data;
  return { retention: retentionOf(exchange, { Mode, RetainUntilDate }), legalHold: hold && hold === 'ON' };
}

export function getObjectLockConfiguration(exchange: S3Exchange): void {
  const { objectLock, defaultRetention: fallback } = exchange.bucket;
  if (!objectLock) {
    throw new S3Error('ObjectLockConfigurationNotFoundError', 'Object lock is not enabled for this bucket.');
  }
  const period = fallback?.inYears ? { Years: fallback.days / YEAR_DAYS } : { Days: fallback?.days };
  const Rule = fallback && { DefaultRetention: { Mode: fallback.mode, ...period } };
  exchange.sendXml('ObjectLockConfiguration', { ObjectLockEnabled: 'Enabled', Rule });
}

export async function putObjectLockConfiguration(exchange: S3Exchange): Promise<void> {
  if (!exchange.bucket.objectLock && exchange.caller?.key.createsBuckets === undefined) {
    throw new S3Error('AccessDenied', 'Only a key that may create buckets can turn object lock on.');
  }
  const { Rule } = await readXml(exchange, 'ObjectLockConfiguration', configurationSchema);
  await changeBucket(exchange, {
    objectLock: true,
    defaultRetention: Rule && defaultOf(exchange, Rule.DefaultRetention),
  });
  exchange.sendOk();
}

export async function getObjectRetention(exchange: S3Exchange): Promise<void> {
  const { retention } = await findLock(exchange);
  if (!retention) throw new S3Error('NoSuchObjectLockConfiguration', 'The version has no retention.');
  exchange.sendXml('Retention', {
    Mode: retention.mode,
    RetainUntilDate: new Date(retention.untilMs).toISOString(),
  });
}

export async function putObjectRetention(exchange: S3Exchange): Promise<void> {
  expectLockable(exchange.bucket);
  const retention = retentionOf(exchange, await readXml(exchange, 'Retention', retentionSchema)) ?? null;
  await changeLock(exchange, { retention, bypassGovernance: bypassesGovernance(exchange) });
}

export async function getObjectLegalHold(exchange: S3Exchange): Promise<void> {
  const { legalHold } = await findLock(exchange);
  if (legalHold === undefined) {
    throw new S3Error('NoSuchObjectLockConfiguration', 'The version never had a legal hold.');
  }
  exchange.sendXml('LegalHold', { Status: legalHold ? 'ON' : 'OFF' });
}

export async function putObjectLegalHold(exchange: S3Exchange): Promise<void> {
  const { Status } = await readXml(exchange, 'LegalHold', holdSchema);
  await changeLock(exchange, { legalHold: Status === 'ON' });
}

async function findLock(exchange: S3Exchange): Promise<Lock> {
  expectLockable(exchange.bucket);
  return lockOf(await findObject(exchange));
}

async function changeLock(exchange: S3Exchange, change: Amendment): Promise<void> {
  const row = await exchange.coordinator.objectVersions.amend(exchange.name, exchange.versionId, change);
  exchange.logChange({ version: row.version, ...change });
  exchange.sendOk(versionHeaders(exchange.bucket, row));
}

function retentionOf(
  exchange: S3Exchange,
  { Mode, RetainUntilDate }: z.output<typeof retentionSchema>,
): Lock['retention'] {
  if (Mode === undefined && RetainUntilDate === undefined) return undefined;
  if (Mode === undefined || RetainUntilDate === undefined || RetainUntilDate <= Date.now()) {
    throw new S3Error('InvalidArgument', 'A retention needs a mode, and a date in the future.');
  }
  checkPeriod(exchange, (RetainUntilDate - Date.now()) / DAY_MS);
  return { mode: Mode, untilMs: RetainUntilDate };
}

function defaultOf(
  exchange: S3Exchange,
  { Mode, Days, Years }: z.output<typeof defaultSchema>,
): Bucket['defaultRetention'] {
  if ((Days === undefined) === (Years === undefined)) {
    throw malformed('DefaultRetention needs either Days or Years');
  }
  const days = Days ?? Years! * YEAR_DAYS;
  checkPeriod(exchange, days, MAX_DEFAULT_DAYS);
  return { mode: Mode, days, inYears: Days === undefined };
}

function checkPeriod({ backend }: S3Exchange, days: number, limit = Infinity): void {
  const most = Math.min(backend.s3?.maxLockDays ?? Infinity, limit);
  if (days > 0 && days <= most) return;
  throw new S3Error(
    'InvalidRetentionPeriod',
    `In this cluster a retention lasts more than 0 and at most ${most} days.`,
  );
}
