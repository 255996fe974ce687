// The StatefulSet that a resource calls for: one pod for each node, with a writer and a verifier on one volume.
// Kubernetes only replaces pods that are gone. When to take one down for an upgrade is the planner's decision.

import { createHash } from 'node:crypto';
import type {
  V1Container,
  V1EnvVar,
  V1PodSpec,
  V1PodTemplateSpec,
  V1Probe,
  V1StatefulSetSpec,
} from '@kubernetes/client-node';
import { HOST_TOPOLOGY_KEY } from '../../../common/resource/spec.js';
import type { StoreCluster } from '../../../common/resource/store-cluster.js';
import { formatQuantity } from '../../../common/units/quantity.js';
import {
  type DesiredObject,
  labelsOf,
  namesOf,
  namespaceOf,
  type OperatorSettings,
  ownedBy,
  PORTS,
  schemeOf,
  selectorOf,
} from './names-and-labels.js';
import { CONTAINER_SECURITY, podDefaults, resourcesOf } from './pod-defaults.js';
import { mergeOver } from './pod-template.js';
import { ownRedisUrl } from './redis.js';

/** On the pod template, and so on each pod: tells whether a pod is what the resource now calls for. */
export const TEMPLATE_ANNOTATION = 'piecestore.dev/template';
/**
 * The nodes to hold stopped, with commas between them. A pod that finds its own name there runs neither process. It is
 * left out of the hash, so a change replaces only the pods that it is about.
 */
export const STOPPED_ANNOTATION = 'piecestore.dev/stopped-nodes';
export const CLAIM_NAME = 'data';

/** A stopping writer serves this long first, while Services take it out of their endpoints. */
const DRAIN_SECONDS = 5;
const ADMIN_MOUNT = { name: 'admin', mountPath: '/etc/piecestore/admin', readOnly: true };
const DATA_MOUNT = { name: CLAIM_NAME, mountPath: '/data' };

export function statefulSet(
  resource: StoreCluster,
  settings: OperatorSettings,
  { nodes, sizeBytes }: { nodes: number; sizeBytes: number },
): DesiredObject<V1StatefulSetSpec> {
  const claim = {
    accessModes: ['ReadWriteOnce'],
    storageClassName: resource.spec.storage.storageClassName,
    resources: { requests: { storage: formatQuantity(sizeBytes) } },
  };
  const annotations = {
    [TEMPLATE_ANNOTATION]: templateHash(resource, settings),
    [STOPPED_ANNOTATION]: stoppedNodesOf(resource),
  };
  return {
    apiVersion: 'apps/v1',
    kind: 'StatefulSet',
    metadata: ownedBy(resource, 'node', resource.metadata.name),
    spec: {
      replicas: nodes,
      serviceName: namesOf(resource).peers,
      selector: { matchLabels: selectorOf(resource, 'node') },
      podManagementPolicy: 'Parallel',
      updateStrategy: { type: 'OnDelete' },
      persistentVolumeClaimRetentionPolicy: { whenDeleted: 'Retain', whenScaled: 'Retain' },
      volumeClaimTemplates: [{ metadata: { name: CLAIM_NAME }, spec: claim }],
      template: mergeOver(podTemplate(resource, settings), { metadata: { annotations } }),
    },
  };
}

export function templateHash(resource: StoreCluster, settings: OperatorSettings): string {
  return createHash('sha256')
    .update(JSON.stringify(podTemplate(resource, settings)))
    .digest('hex')
    .slice(0, 16);
}

export function stoppedNodesOf({ spec }: StoreCluster): string | undefined {
  return spec.stoppedNodes?.length ? spec.stoppedNodes.toSorted().join() : undefined;
}

function podTemplate(resource: StoreCluster, settings: OperatorSettings): V1PodTemplateSpec {
  const own = {
    metadata: { annotations: { 'kubectl.kubernetes.io/default-container': 'writer' } },
    spec: podSpec(resource, settings),
  };
  // Our labels go on last, since the operator and the Services find the pods by them.
  return mergeOver(mergeOver(own, resource.spec.podTemplate), {
    metadata: { labels: labelsOf(resource, 'node') },
  });
}

function podSpec(resource: StoreCluster, settings: OperatorSettings): V1PodSpec {
  const { spec } = resource;
  const keys = new Set([HOST_TOPOLOGY_KEY, spec.placement?.topologyKey ?? HOST_TOPOLOGY_KEY]);
  const spread = [...keys].map((topologyKey) => ({
    maxSkew: 1,
    topologyKey,
    whenUnsatisfiable: 'ScheduleAnyway',
    labelSelector: { matchLabels: selectorOf(resource, 'node') },
  }));
  const secrets: [string, string][] = [...secretsOf(resource), [ADMIN_MOUNT.name, namesOf(resource).admin]];
  return {
    ...podDefaults(spec),
    affinity: spec.affinity,
    topologySpreadConstraints:
      (spec.topologySpreadConstraints as V1PodSpec['topologySpreadConstraints']) ?? spread,
    terminationGracePeriodSeconds: 60,
    containers: [writer(resource, settings), verifier(resource, settings)],
    volumes: secrets.map(([name, secretName]) => ({
      name,
      secret: { secretName, defaultMode: 0o440 },
    })),
  };
}

/** Each Secret is mounted in the writer only, and passed to it as `--NAME-dir`. */
function secretsOf(resource: StoreCluster): [name: string, secretName: string][] {
  const auth: [string, string] = ['auth', namesOf(resource).auth];
  const tls = resource.spec.tls?.secretName;
  return tls ? [auth, ['tls', tls]] : [auth];
}

function writer(resource: StoreCluster, settings: OperatorSettings): V1Container {
  const secrets = secretsOf(resource).map(([name]) => ({
    name,
    mountPath: `/etc/piecestore/${name}`,
    readOnly: true,
  }));
  return {
    name: 'writer',
    image: resource.spec.image ?? settings.image,
    ...containerDefaults(
      resource,
      'metrics',
      // The writer advertises this address to its peers, since DNS gives them the previous pod's for a while.
      fromPod('PIECESTORE_PEER_ADDRESS', 'status.podIP'),
      // Not as flags, which a writer of release 0.1.0 would refuse.
      { name: 'PIECESTORE_S3_PORT', value: String(PORTS.s3) },
      { name: 'PIECESTORE_ADMIN_DIR', value: ADMIN_MOUNT.mountPath },
    ),
    args: [
      'node',
      ...processFlags(resource, 'metrics'),
      `--port=${PORTS.http}`,
      `--peer-port=${PORTS.peer}`,
      // A name outlives the pod's address, so peers find a restarted node even while the operator is down.
      `--advertise-host=$(POD_NAME).${namesOf(resource).peers}.${namespaceOf(resource)}.svc`,
      ...secrets.map(({ name, mountPath }) => `--${name}-dir=${mountPath}`),
    ],
    ports: [
      { name: schemeOf(resource), containerPort: PORTS.http },
      ...(['s3', 'peer', 'metrics'] as const).map((name) => ({ name, containerPort: PORTS[name] })),
    ],
    readinessProbe: probe('/readyz', 'metrics', 2, 3),
    lifecycle: { preStop: { sleep: { seconds: DRAIN_SECONDS } } },
    resources: resourcesOf(resource.spec.resources ?? { requests: { cpu: '100m', memory: '256Mi' } }),
    volumeMounts: [DATA_MOUNT, ...secrets, ADMIN_MOUNT],
  };
}

function verifier(resource: StoreCluster, settings: OperatorSettings): V1Container {
  const { spec } = resource;
  return {
    name: 'verifier',
    image: spec.verifier?.image ?? spec.image ?? settings.image,
    ...containerDefaults(resource, 'verifier'),
    args: ['verifier', ...processFlags(resource, 'verifier')],
    ports: [{ name: 'verifier', containerPort: PORTS.verifier }],
    resources: resourcesOf(spec.verifier?.resources ?? { requests: { cpu: '25m', memory: '128Mi' } }),
    volumeMounts: [DATA_MOUNT],
  };
}

function processFlags(resource: StoreCluster, port: keyof typeof PORTS): string[] {
  return [
    '--name=$(POD_NAME)',
    `--namespace=${namespaceOf(resource)}`,
    `--data=${DATA_MOUNT.mountPath}`,
    '--host=::',
    `--metrics-port=${PORTS[port]}`,
  ];
}

function containerDefaults(resource: StoreCluster, port: string, ...more: V1EnvVar[]): Partial<V1Container> {
  return {
    imagePullPolicy: resource.spec.imagePullPolicy,
    env: [
      fromPod('POD_NAME', 'metadata.name'),
      fromPod('PIECESTORE_STOPPED_NODES', `metadata.annotations['${STOPPED_ANNOTATION}']`),
      ...busEnvironment(resource),
      ...more,
    ],
    // /healthz answers during recovery too, however long that takes, so only a hung process is killed.
    livenessProbe: probe('/healthz', port, 20, 9),
    terminationMessagePolicy: 'FallbackToLogsOnError',
    securityContext: CONTAINER_SECURITY,
  };
}

function fromPod(name: string, fieldPath: string): V1EnvVar {
  return { name, valueFrom: { fieldRef: { fieldPath } } };
}

function busEnvironment(resource: StoreCluster): V1EnvVar[] {
  const secretKeyRef = resource.spec.redis?.urlSecretRef;
  if (secretKeyRef) {
    const authority = { name: secretKeyRef.name, key: 'ca.crt', optional: true };
    return [
      { name: 'PIECESTORE_REDIS_URL', valueFrom: { secretKeyRef } },
      { name: 'PIECESTORE_REDIS_CA', valueFrom: { secretKeyRef: authority } },
    ];
  }
  const password = { name: namesOf(resource).redis, key: 'password' };
  return [
    { name: 'PIECESTORE_REDIS_URL', value: ownRedisUrl(resource) },
    { name: 'PIECESTORE_REDIS_PASSWORD', valueFrom: { secretKeyRef: password } },
  ];
}

function probe(path: string, port: string, periodSeconds: number, failureThreshold: number): V1Probe {
  return { httpGet: { path, port }, periodSeconds, timeoutSeconds: 10, failureThreshold };
}
