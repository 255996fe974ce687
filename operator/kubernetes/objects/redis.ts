// The small Redis that the operator runs for a cluster that brings none. It only carries messages, so it has no volume.

import type { V1DeploymentSpec } from '@kubernetes/client-node';
import type { StoreCluster } from '../../../common/resource/store-cluster.js';
import {
  type DesiredObject,
  labelsOf,
  namesOf,
  namespaceOf,
  type OperatorSettings,
  ownedBy,
  PORTS,
  selectorOf,
} from './names-and-labels.js';
import { redisPolicy } from './network-policies.js';
import { CONTAINER_SECURITY, podDefaults, resourcesOf } from './pod-defaults.js';
import { namedPort, service } from './services.js';

export function ownRedisUrl(resource: StoreCluster): string {
  return `redis://${namesOf(resource).redis}.${namespaceOf(resource)}.svc:${PORTS.redis}`;
}

export function redisObjects(resource: StoreCluster, settings: OperatorSettings): DesiredObject[] {
  if (resource.spec.redis?.urlSecretRef) return [];
  return [
    redisPolicy(resource, settings),
    service(resource, 'redis', namesOf(resource).redis, { ports: [namedPort('redis')] }),
    deployment(resource, settings),
  ];
}

function deployment(resource: StoreCluster, settings: OperatorSettings): DesiredObject<V1DeploymentSpec> {
  const name = namesOf(resource).redis;
  const redis = {
    name: 'redis',
    image: settings.redisImage,
    command: ['redis-server', '--requirepass', '$(PASSWORD)', '--save', '', '--dir', '/'],
    env: [{ name: 'PASSWORD', valueFrom: { secretKeyRef: { name, key: 'password' } } }],
    ports: [{ name: 'redis', containerPort: PORTS.redis }],
    livenessProbe: { tcpSocket: { port: 'redis' }, timeoutSeconds: 10, failureThreshold: 6 },
    resources: resourcesOf(
      resource.spec.redis?.resources ?? {
        requests: { cpu: '10m', memory: '32Mi' },
        limits: { memory: '256Mi' },
      },
    ),
    securityContext: CONTAINER_SECURITY,
  };
  return {
    apiVersion: 'apps/v1',
    kind: 'Deployment',
    metadata: ownedBy(resource, 'redis', name),
    spec: {
      replicas: 1,
      // Two at once would split the publishers from their subscribers.
      strategy: { type: 'Recreate' },
      selector: { matchLabels: selectorOf(resource, 'redis') },
      template: {
        metadata: { labels: labelsOf(resource, 'redis') },
        spec: { ...podDefaults(resource.spec), containers: [redis] },
      },
    },
  };
}
