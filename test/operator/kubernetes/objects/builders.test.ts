import { describe, expect, it } from 'vitest';
import { disruptionBudget } from '../../../../operator/kubernetes/objects/disruption-budget.js';
import { nodePolicy } from '../../../../operator/kubernetes/objects/network-policies.js';
import { nodeServices, s3Service } from '../../../../operator/kubernetes/objects/services.js';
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
    expect(writer.volumeMounts.map(({ name }) => name)).toEqual(['data', 'auth', 'tls', 'admin']);
    expect(verifier.volumeMounts.map(({ name }) => name)).toEqual(['data']);
  });

  it.each([
    { nodes: 5, replicationFactor: 5 },
    { storage: { size: '1Ti' } },
    { stoppedNodes: ['demo-1'], paused: true, s3: { enabled: false }, placement: {} },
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
    { podTemplate: { metadata: { labels: { team: 'a' } } } },
    { placement: { topologyKey: 'rack' } },
  ])('carries %j to the pods', (spec) => {
    expect(templateHash(resourceOf(spec), settings)).not.toBe(templateHash(resourceOf(), settings));
  });
});

describe('podTemplate', () => {
  it('merges by name, adds what is new, and cannot change the labels that find the pods', () => {
    const { metadata, spec } = setOf({
      podTemplate: {
        metadata: { labels: { team: 'a', 'app.kubernetes.io/instance': 'other' } },
        spec: {
          containers: [
            { name: 'proxy', image: 'p' },
            { name: 'writer', env: [{ name: 'PIECESTORE_PEER_ADDRESS', value: 'x' }], lifecycle: null },
          ],
        },
      },
    }).template;
    expect(metadata.labels).toMatchObject({ team: 'a', 'app.kubernetes.io/instance': 'demo' });
    expect(spec.containers.map(({ name }) => name)).toEqual(['writer', 'verifier', 'proxy']);
    expect(spec.containers[0]).toMatchObject({ image: 'piecestore:1', lifecycle: undefined });
    expect(spec.containers[0].env).toContainEqual({ name: 'PIECESTORE_PEER_ADDRESS', value: 'x' });
    expect(spec.containers[0].env).toContainEqual({ name: 'PIECESTORE_S3_PORT', value: '9070' });
  });

  it.each([
    [{ runAsUser: 1000, fsGroup: 2000 }, [1000, 65532, 2000]],
    [{}, [undefined, undefined, undefined]],
  ])('with the security context %j runs the nodes and Redis as %j', (securityContext, ids) => {
    const spec = { podTemplate: { spec: { securityContext } } };
    for (const { template } of [setOf(spec), redisObjects(resourceOf(spec), settings).at(-1).spec]) {
      const { runAsUser, runAsGroup, fsGroup, runAsNonRoot } = template.spec.securityContext;
      expect([runAsUser, runAsGroup, fsGroup, runAsNonRoot]).toEqual([...ids, true]);
    }
  });
});

describe('in a namespace that denies by default', () => {
  const deny = (...policyTypes) => ({ metadata: { name: 'deny' }, spec: { podSelector: {}, policyTypes } });
  const policyOf = (existing, spec = {}) => nodePolicy(resourceOf(spec), settings, existing);
  const isOpen = ({ spec }) => spec.ingress.some(({ from }) => !from);

  it('our policy admits no outsider unless the resource says so', () => {
    expect(isOpen(policyOf([deny('Ingress')]))).toBe(false);
    expect(isOpen(policyOf([deny('Ingress'), policyOf([])]))).toBe(false);
    expect(isOpen(policyOf([deny('Ingress')], { networkPolicy: { allowExternal: true } }))).toBe(true);
  });

  it('an upgrade cuts off no client of release 0.1.0', () => {
    const upgraded = policyOf([deny('Ingress'), { metadata: { name: 'demo' } }]);
    expect(isOpen(policyOf([deny('Ingress'), upgraded]))).toBe(true);
    expect(isOpen(policyOf([deny('Ingress'), upgraded], { networkPolicy: { allowExternal: false } }))).toBe(
      false,
    );
  });

  it('the nodes may call their peers, Redis and DNS, and elsewhere anything', () => {
    expect(policyOf([deny('Egress')]).spec.egress.map(({ ports }) => ports[0].port)).toEqual([
      7071, 6379, 53,
    ]);
    expect(policyOf([deny('Ingress')]).spec.policyTypes).toEqual(['Ingress']);
  });
});

describe('the disruption budget', () => {
  it('is what the planner has decided', () => {
    expect(disruptionBudget(resourceOf({}, { maxUnavailable: 0 })).spec.maxUnavailable).toBe(0);
  });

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
  it('exposes S3 alone, and names the protocol', () => {
    const resource = resourceOf({
      tls: { secretName: 'a' },
      s3: { service: { type: 'LoadBalancer', annotations: { a: 'b' } } },
    });
    expect(s3Service(resource)).toMatchObject({
      metadata: { name: 'demo-s3', annotations: { a: 'b' } },
      spec: { type: 'LoadBalancer', ports: [{ port: 9070, appProtocol: 'https' }] },
    });
    expect(nodeServices(resource)[0].spec).toEqual({
      selector: expect.anything(),
      ports: [{ name: 'https', port: 7070, targetPort: 7070 }],
    });
  });

  it('publishes the names of peers that are not ready', () => {
    const peers = nodeServices(resourceOf()).find(({ metadata }) => metadata.name === setOf().serviceName);
    expect(peers.spec).toMatchObject({ clusterIP: 'None', publishNotReadyAddresses: true });
  });

  it('opens neither the peer port nor Redis to everyone', () => {
    const open = [nodePolicy(resourceOf(), settings, []), ...redisObjects(resourceOf(), settings)]
      .flatMap(({ spec }) => spec.ingress ?? [])
      .filter(({ from }) => !from)
      .flatMap(({ ports }) => ports.map(({ port }) => port));
    expect(open).toEqual([7070, 9070, 9090, 9091]);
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
