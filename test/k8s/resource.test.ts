// What the API server does with a StoreCluster or a StoreBucket by itself, with no operator and no webhook.

import { readdirSync } from 'node:fs';
import { beforeAll, describe, expect, it } from 'vitest';
import { specSchema } from '../../common/resource/spec.js';
import { bucketDefinition } from '../../scripts/crd/store-bucket.js';
import { clusterDefinition } from '../../scripts/crd/store-cluster.js';
import { eventually } from '../support/eventually.js';
import { argoHealthOf } from './support/argo-cd.js';
import { storeBucket } from './support/buckets.js';
import { useNamespace } from './support/namespace.js';
import { apply, get, kubectl, storeCluster } from './support/tools.js';

const namespace = useNamespace('resource');
const inside = (...words) => kubectl('-n', namespace, ...words);
const attempt = (name, spec) => apply(storeCluster(namespace, name, spec), '--dry-run=server');

const RECREATE = 'while the cluster runs: delete the StoreCluster and apply it again, which keeps its data';
const NAME = 'the name must start with a letter and have at most 40 lower-case letters, digits and hyphens';
const FEWER =
  'nodes cannot fall below the replication factor in force: set replicationFactor too, to keep fewer copies';
const CLASS = 'storageClassName cannot change: volumes stay in the class that they were made in';

const NO_SUCH_TIME = 'must be a date and time that exist';
const DURATION = 'must be a duration of more than zero, such as 4h or 1h30m';
const EDITED = 'a run cannot be edited: give the changed run a new name';
const EITHER = 'a run needs either compaction or restore';
const EXACT = 'exact needs to and a prefix';

const [EARLY, LATE, IMPOSSIBLE] = ['2030-01-01T00:00:00Z', '2030-01-02T00:00:00Z', '2030-02-30T00:00:00Z'];
const RULE = { prefix: 'logs/', policy: 'versions = 1' };
const TIDY = { name: 'tidy', at: LATE, compaction: {} };
const REWIND = { name: 'rewind', restore: { prefix: 'photos/', to: EARLY, exact: true } };
const restoring = (restore, at = undefined) => ({ runs: [{ name: 'back', at, restore }] });

/** The cluster `running` has three nodes and three copies, and `planned` has the runs TIDY and REWIND. */
const REFUSALS = [
  ['1st', {}, NAME],
  ['a.b', {}, NAME],
  ['a'.repeat(41), {}, NAME],
  ['new', { nodes: 2, replicationFactor: 3 }, 'nodes must be at least replicationFactor'],
  ['new', { storage: { size: '0Gi' } }, 'must be more than zero'],
  ['new', { compaction: { bytesPerSecond: 0 } }, 'must be more than zero'],
  ['new', { repair: { bytesPerSecond: -1 } }, 'must be more than zero'],
  ['running', { nodes: 2 }, FEWER],
  ['running', { nodes: 3, tls: { secretName: 'keys' } }, `TLS cannot be turned on or off ${RECREATE}`],
  ['running', { nodes: 3, auth: { secretName: 'mine' } }, `auth.secretName cannot change ${RECREATE}`],
  [
    'running',
    { nodes: 3, redis: { urlSecretRef: { name: 'a' } } },
    `redis.urlSecretRef cannot change ${RECREATE}`,
  ],
  ['running', { nodes: 3, storage: { storageClassName: 'fast' } }, CLASS],
  [
    'new',
    { gc: { rules: [RULE, { ...RULE, policy: 'ttl = 1d' }] } },
    'there are two rules for one prefix: keep one',
  ],
  ['new', { gc: { effectiveAt: IMPOSSIBLE } }, NO_SUCH_TIME],
  ['new', { runs: [{ ...TIDY, at: IMPOSSIBLE }] }, NO_SUCH_TIME],
  ['new', restoring({ since: IMPOSSIBLE }), NO_SUCH_TIME],
  ['new', restoring({ to: IMPOSSIBLE }), NO_SUCH_TIME],
  ['new', { compaction: { window: 'night' } }, DURATION],
  ['new', { compaction: { window: '0s' } }, DURATION],
  ['new', { runs: [{ name: 'idle' }] }, EITHER],
  ['new', { runs: [{ ...TIDY, restore: {} }] }, EITHER],
  ['new', restoring({ since: EARLY, to: LATE }), 'a restore takes since or to, not both'],
  ['new', restoring({ to: EARLY, exact: true }), EXACT],
  ['new', restoring({ prefix: 'photos/', exact: true }), EXACT],
  [
    'new',
    restoring({ to: LATE }, EARLY),
    'a restore cannot go back to a time that is later than its own: to must not be after at',
  ],
  ['planned', { runs: [{ ...TIDY, at: EARLY }, REWIND] }, EDITED],
  ['planned', { runs: [TIDY, { ...REWIND, restore: { ...REWIND.restore, prefix: 'logs/' } }] }, EDITED],
];

/** The bucket `locked` has this spec. */
const LOCKED = { clusterName: 'demo', objectLock: true };
const BUCKET_REFUSALS = [
  ['a'.repeat(64), { ...LOCKED, bucketName: 'short' }, 'the name may have at most 63 characters'],
  ['ab', LOCKED, 'the name of a bucket has 3 to 63 characters: choose another name, or set bucketName'],
  ['new', { ...LOCKED, versioning: false }, 'objectLock needs versioning'],
  ['new', { ...LOCKED, quota: '0Gi' }, 'must be more than zero'],
  ['locked', { ...LOCKED, objectLock: false }, 'objectLock cannot be turned off'],
  ...['clusterName', 'clusterNamespace', 'bucketName', 'secretName'].map((field) => [
    'locked',
    { ...LOCKED, [field]: 'another' },
    `${field} cannot change: delete the StoreBucket and apply it again, which keeps its data`,
  ]),
];

beforeAll(async () => {
  await apply(storeBucket(namespace, 'locked', LOCKED));
  await apply(storeCluster(namespace, 'planned', { runs: [TIDY, REWIND] }));
  await apply(storeCluster(namespace, 'running', { nodes: 3 }));
  const status = { layout: { number: 0, current: { nodes: 3, replicationFactor: 3 } } };
  await inside(
    'patch',
    'store/running',
    '--subresource=status',
    '--type=merge',
    '-p',
    JSON.stringify({ status }),
  );
});

describe('the CEL rules', () => {
  it.each(REFUSALS)('refuse %s with %j in plain words', async (name, spec, message) => {
    await expect(attempt(name, spec)).rejects.toThrow(message);
  });

  it.each(BUCKET_REFUSALS)('refuse the bucket %s with %j in plain words', async (name, spec, message) => {
    await expect(apply(storeBucket(namespace, name, spec), '--dry-run=server')).rejects.toThrow(message);
  });

  it.each([
    ['StoreCluster', clusterDefinition(), REFUSALS],
    ['StoreBucket', bucketDefinition(), BUCKET_REFUSALS],
  ])('of a %s each have a bad example here', (_kind, definition, refusals) => {
    const messages = new Set();
    JSON.stringify(definition, (_key, value) => {
      if (value?.rule) messages.add(value.message);
      return value;
    });
    expect(new Set(refusals.map(([, , message]) => message))).toEqual(messages);
  });

  it('hold for kubectl scale', async () => {
    await expect(inside('scale', 'store/running', '--replicas=2')).rejects.toThrow(FEWER);
  });

  it('let nodes fall together with the replication factor', async () => {
    expect(await attempt('running', { nodes: 2, replicationFactor: 2 })).toContain('configured');
  });

  it.each([[[REWIND, TIDY]], [[REWIND]], [[TIDY, REWIND, { ...TIDY, name: 'again' }]]])(
    'let runs be moved, taken out and added: %j',
    async (runs) => expect(await attempt('planned', { runs })).toContain('configured'),
  );

  it('compare times as times, in any spelling', async () => {
    const spec = restoring({ to: '2030-01-01 01:00:00+02:00' }, '2030-01-01t00:00:00.000z');
    expect(await attempt('new', spec)).toContain('created');
  });
});

it.each([
  [{ node: 3 }, 'unknown field "spec.node"'],
  [{ nodes: 0 }, 'spec.nodes in body should be greater than or equal to 1'],
  [{ gc: { trashDays: -1 } }, 'spec.gc.trashDays in body should be greater than or equal to 0'],
  [{ storage: { size: 'big' } }, 'spec.storage.size'],
  [{ restore: { requestedAt: 'now' } }, 'spec.restore.requestedAt'],
  [{ runs: [TIDY, TIDY] }, 'spec.runs[1]: Duplicate value'],
  [{ runs: [{ ...TIDY, at: 'tonight' }] }, 'spec.runs[0].at'],
  [{ runs: [{ ...TIDY, compaction: { window: '4h' } }] }, 'unknown field "spec.runs[0].compaction.window"'],
  [{ gc: { rules: [{ ...RULE, prefix: 'logs' }] } }, 'spec.gc.rules[0].prefix'],
])('the schema refuses %j', async (spec, message) => {
  await expect(attempt('new', spec)).rejects.toThrow(message);
});

it.each(readdirSync('manifests/examples'))('the example %s applies', async (file) => {
  expect(await inside('apply', '-f', `manifests/examples/${file}`)).toMatch(/ created\n$/);
  // Some share a name.
  await inside('delete', '-f', `manifests/examples/${file}`);
});

it('a resource with no spec gets the same defaults as on the local platform, and is in progress to kstatus and Argo CD', async () => {
  await apply(storeCluster(namespace, 'bare', undefined));
  const { spec, status, metadata } = await get('StoreCluster', namespace, 'bare');
  expect(spec).toEqual(specSchema.parse({}));
  expect(status.observedGeneration).toBeLessThan(metadata.generation);
  expect(await argoHealthOf({ spec, status, metadata })).toBe('Progressing');
});

it('kubectl explain is the reference', async () => {
  const explanation = await eventually(() => kubectl('explain', 'storecluster.spec.gc.trashDays'));
  expect(explanation).toContain('Whole days for which trash can be restored');
});
