import { describe, expect, it } from 'vitest';
import { failureOf, sharedS3 } from './s3-node.js';

const t = sharedS3();
const Key = 'key';
const inDays = (days: number) => new Date(Math.floor(Date.now() / 1000 + days * 86_400) * 1000);
const put = async (Bucket: string, Body: string, options: object = {}) =>
  (await t.s3.putObject({ Bucket, Key, Body, ...options })).VersionId;
const setVersioning = (Bucket: string, Status: 'Enabled' | 'Suspended') =>
  t.s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status } });
const idsOf = async (Bucket: string) =>
  (await t.s3.listObjectVersions({ Bucket })).Versions?.map(({ VersionId }) => VersionId);

describe('versioning', () => {
  it('keeps versions under a marker, and uncovers the next when one is removed', async () => {
    const Bucket = await t.bucket();
    expect(await put(Bucket, 'plain')).toBeUndefined();
    await setVersioning(Bucket, 'Enabled');
    const VersionId = await put(Bucket, 'second');
    const marker = await t.s3.deleteObject({ Bucket, Key });
    expect(marker.DeleteMarker).toBe(true);
    expect(await idsOf(Bucket)).toEqual([VersionId, 'null']);
    expect(await failureOf(t.read(Bucket, Key))).toBe('NoSuchKey');
    expect(await failureOf(t.read(Bucket, Key, { VersionId: marker.VersionId }))).toBe('MethodNotAllowed');
    expect(await failureOf(t.s3.deleteBucket({ Bucket }))).toBe('BucketNotEmpty');
    await t.s3.deleteObject({ Bucket, Key, VersionId: marker.VersionId });
    expect(await t.read(Bucket, Key)).toBe('second');
    await t.s3.deleteObject({ Bucket, Key, VersionId });
    expect(await t.read(Bucket, Key)).toBe('plain');
    expect(await failureOf(t.read(Bucket, Key, { VersionId }))).toBe('NoSuchVersion');
  });

  it('replaces only the null version while it is suspended, and lists versions page by page', async () => {
    const Bucket = await t.bucket();
    await put(Bucket, 'first null');
    await setVersioning(Bucket, 'Enabled');
    const kept = await put(Bucket, 'kept');
    await setVersioning(Bucket, 'Suspended');
    await put(Bucket, 'second null');
    expect(await t.read(Bucket, Key, { VersionId: 'null' })).toBe('second null');
    const first = await t.s3.listObjectVersions({ Bucket, MaxKeys: 1 });
    const { NextKeyMarker: KeyMarker, NextVersionIdMarker: VersionIdMarker } = first;
    const rest = await t.s3.listObjectVersions({ Bucket, KeyMarker, VersionIdMarker });
    expect([...first.Versions!, ...rest.Versions!]).toMatchObject([
      { VersionId: 'null', IsLatest: true },
      { VersionId: kept, IsLatest: false },
    ]);
  });
});

describe('object lock', () => {
  it('protects a version and not its name, in a batch too', async () => {
    const Bucket = await t.bucket({ ObjectLockEnabledForBucket: true });
    const VersionId = await put(Bucket, 'x', {
      ObjectLockMode: 'COMPLIANCE',
      ObjectLockRetainUntilDate: inDays(1),
    });
    const version = { Bucket, Key, VersionId, BypassGovernanceRetention: true };
    await t.s3.deleteObject({ Bucket, Key });
    expect(await failureOf(t.s3.deleteObject(version))).toBe('AccessDenied');
    const batch = await t.s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key, VersionId }] } });
    expect(batch.Errors).toMatchObject([{ Key, VersionId, Code: 'AccessDenied' }]);
    const retain = (days: number) =>
      failureOf(
        t.s3.putObjectRetention({
          ...version,
          Retention: { Mode: 'COMPLIANCE', RetainUntilDate: inDays(days) },
        }),
      );
    expect([await retain(2), await retain(1)]).toEqual(['it succeeded', 'AccessDenied']);
    expect(await failureOf(setVersioning(Bucket, 'Suspended'))).toBe('InvalidBucketState');
  });

  it('lets only a key that may create buckets turn it on or bypass governance', async () => {
    const Bucket = await t.bucket();
    await setVersioning(Bucket, 'Enabled');
    const app = await t.client({ buckets: [Bucket] });
    const Rule = { DefaultRetention: { Mode: 'GOVERNANCE', Days: 1 } } as const;
    const lock = { Bucket, ObjectLockConfiguration: { ObjectLockEnabled: 'Enabled', Rule } } as const;
    expect(await failureOf(app.putObjectLockConfiguration(lock))).toBe('AccessDenied');
    await t.s3.putObjectLockConfiguration(lock);
    const version = { Bucket, Key, VersionId: await put(Bucket, 'x'), BypassGovernanceRetention: true };
    expect(await failureOf(app.deleteObject(version))).toBe('AccessDenied');
    await t.s3.putObjectLegalHold({ ...version, LegalHold: { Status: 'ON' } });
    expect(await failureOf(t.s3.deleteObject(version))).toBe('AccessDenied');
    await t.s3.putObjectLegalHold({ ...version, LegalHold: { Status: 'OFF' } });
    await t.s3.deleteObject(version);
    expect(await idsOf(Bucket)).toBeUndefined();
  });

  it('takes a lock of any length, unless maxLockDays is set', async () => {
    const Bucket = await t.bucket({ ObjectLockEnabledForBucket: true });
    await put(Bucket, 'x', { ObjectLockMode: 'GOVERNANCE', ObjectLockRetainUntilDate: inDays(50_000) });
    await t.node.configureS3({ enabled: true, allowPublic: false, maxLockDays: 30 });
    const long = { ObjectLockMode: 'COMPLIANCE', ObjectLockRetainUntilDate: inDays(31) };
    expect(await failureOf(put(Bucket, 'x', long))).toBe('InvalidRetentionPeriod');
    const Rule = { DefaultRetention: { Mode: 'COMPLIANCE', Years: 1 } } as const;
    const ObjectLockConfiguration = { ObjectLockEnabled: 'Enabled', Rule } as const;
    expect(await failureOf(t.s3.putObjectLockConfiguration({ Bucket, ObjectLockConfiguration }))).toBe(
      'InvalidRetentionPeriod',
    );
  });
});

describe('lifecycle', () => {
  it('gives back its rules, says when an object will expire, and refuses what it cannot do', async () => {
    const Bucket = await t.bucket();
    const Filter = { And: { Prefix: 'k', Tags: [{ Key: 'a', Value: 'b' }] } };
    const rule = { ID: 'old', Status: 'Enabled', Filter, Expiration: { Days: 3 } } as const;
    const configure = (...Rules: object[]) =>
      t.s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules: Rules as never } });
    await configure(rule);
    expect((await t.s3.getBucketLifecycleConfiguration({ Bucket })).Rules).toEqual([rule]);
    expect((await t.s3.putObject({ Bucket, Key, Body: 'x' })).Expiration).toBeUndefined();
    expect((await t.s3.putObject({ Bucket, Key, Body: 'x', Tagging: 'a=b' })).Expiration).toMatch(
      /00:00:00 GMT", rule-id="old"/,
    );
    expect(await failureOf(configure({ ...rule, Transitions: [{ Days: 1, StorageClass: 'GLACIER' }] }))).toBe(
      'NotImplemented',
    );
    expect(await failureOf(configure(rule, rule))).toBe('InvalidArgument');
  });
});
