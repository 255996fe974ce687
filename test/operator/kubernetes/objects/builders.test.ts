import { describe, expect, it } from 'vitest';
import { disruptionBudget } from '../../../../operator/kubernetes/objects/disruption-budget.js';
import { nodeNetwork } from '../../../../operator/kubernetes/objects/network.js';
import { redisObjects } from '../../../../operator/kubernetes/objects/redis.js';
import { statefulSet, templateHash } from '../../../../operator/kubernetes/objects/stateful-set.js';
import { resourceOf, settings } from '../fixtures.js';

const setOf = (spec = {}) => statefulSet(resourceOf(spec), settings, { nodes: 3, sizeBytes: 2 ** 30 }).spec;
const containersOf = (spec = {}) => setOf(spec).template.spec.containers;

describe('the StatefulSet', () => {
  it('starts pods in any order, restarts none by itself and keeps every volume', () => {
    expect(setOf()).toMatchObject({
      podManagementPolicy: 'Parallel',
      updateStrategy: { type: 'OnDelete' },
      persistentVolumeClaimRetentionPolicy: { whenDeleted: 'Retain', whenScaled: 'Retain' },
    });
  });

  it.each([
    [{}, ['piecestore:1', 'piecestore:1']],
    [{ image: 'a' }, ['a', 'a']],
    [{ image: 'a', verifier: { image: 'b' } }, ['a', 'b']],
  ])('with %j runs the images %j', (spec, images) => {
    expect(containersOf(spec).map(({ image }) => image)).toEqual(images);
  });

  it('serves on IPv6 as well as IPv4, since probes go to whichever the pod has', () => {
    for (const { args } of containersOf({})) expect(args).toContain('--host=::');
  });

  it('gives tokens and keys to the writer alone', () => {
    const [writer, verifier] = containersOf({ tls: { secretName: 'keys' } });
    expect(writer.args).toContain('--tls-dir=/etc/piecestore/tls');
    expect(writer.volumeMounts.map(({ name }) => name)).toEqual(['data', 'auth', 'tls']);
    expect(verifier.volumeMounts.map(({ name }) => name)).toEqual(['data']);
  });

  it.each([
    { nodes: 5, replicationFactor: 5 },
    { storage: { size: '1Ti' } },
    { gc: { policy: 'versions = 2', trashDays: 0 } },
    { compaction: { schedule: '* * * * *' }, restore: { requestedAt: '2030-01-01T00:00:00Z' } },
  ])('restarts no pod for %j', (spec) => {
    expect(templateHash(resourceOf(spec), settings)).toBe(templateHash(resourceOf(), settings));
  });

  it.each([
    { image: 'a' },
    { imagePullPolicy: 'Always' },
    { imagePullSecrets: [{ name: 'a' }] },
    { resources: { limits: { memory: '1Gi' } } },
    { verifier: { resources: { limits: { memory: '1Gi' } } } },
    { nodeSelector: { disk: 'fast' } },
    { tolerations: [{ operator: 'Exists' }] },
    { affinity: { nodeAffinity: {} } },
    { topologySpreadConstraints: [] },
    { priorityClassName: 'storage' },
  ])('carries %j to the pods', (spec) => {
    expect(templateHash(resourceOf(spec), settings)).not.toBe(templateHash(resourceOf(), settings));
  });
});

describe('the disruption budget', () => {
  it.each([
    [1, undefined, 1],
    [3, undefined, 1],
    [4, undefined, 1],
    [5, undefined, 2],
    [3, 5, 1],
    [5, 3, 1],
  ])('with %s owners, going to %s, lets %s go', (now, next, spare) => {
    const shape = (replicationFactor) => replicationFactor && { nodes: 5, replicationFactor };
    const resource = resourceOf({}, { layout: { number: 1, current: shape(now), next: shape(next) } });
    expect(disruptionBudget(resource).spec.maxUnavailable).toBe(spare);
  });
});

describe('the network', () => {
  it('publishes the names of peers that are not ready', () => {
    const peers = nodeNetwork(resourceOf()).find(({ metadata }) => metadata.name === setOf().serviceName);
    expect(peers.spec).toMatchObject({ clusterIP: 'None', publishNotReadyAddresses: true });
  });

  it('opens neither the peer port nor Redis to everyone', () => {
    const open = [...nodeNetwork(resourceOf()), ...redisObjects(resourceOf(), settings)]
      .flatMap(({ spec }) => spec.ingress ?? [])
      .filter(({ from }) => !from)
      .flatMap(({ ports }) => ports.map(({ port }) => port));
    expect(open).toEqual([7070, 9090, 9091]);
  });

  it('has no Redis when the resource brings its own', () => {
    const spec = { redis: { urlSecretRef: { name: 'mine' } } };
    expect(redisObjects(resourceOf(spec), settings)).toEqual([]);
    for (const { env } of containersOf(spec)) {
      expect(env).toContainEqual({
        name: 'PIECESTORE_REDIS_URL',
        valueFrom: { secretKeyRef: { name: 'mine', key: 'url' } },
      });
    }
  });
});
