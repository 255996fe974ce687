// How a cluster's pods are reached. S3 has a Service of its own, so that it can be exposed alone.

import type { V1ServicePort, V1ServiceSpec } from '@kubernetes/client-node';
import type { StoreCluster } from '../../../common/resource/store-cluster.js';
import {
  type Component,
  type DesiredObject,
  namesOf,
  ownedBy,
  PORTS,
  schemeOf,
  selectorOf,
} from './names-and-labels.js';

export function nodeServices(resource: StoreCluster): DesiredObject<V1ServiceSpec>[] {
  const scheme = schemeOf(resource);
  // The target is a number, since the pods of release 0.1.0 name the port `http` even with TLS.
  const clients = { name: scheme, port: PORTS.http, targetPort: PORTS.http };
  // A node needs its peers in order to become ready, so their names must resolve before they are.
  const headless = { clusterIP: 'None', publishNotReadyAddresses: true };
  return [
    service(resource, 'node', resource.metadata.name, { ports: [clients] }),
    service(resource, 'node', namesOf(resource).peers, { ports: [namedPort('peer')], ...headless }),
  ];
}

export function s3Service(resource: StoreCluster): DesiredObject<V1ServiceSpec> {
  const { type = 'ClusterIP', annotations } = resource.spec.s3?.service ?? {};
  const ports = [{ ...namedPort('s3'), appProtocol: schemeOf(resource) }];
  const wanted = service(resource, 'node', namesOf(resource).s3, { type, ports });
  return { ...wanted, metadata: { ...wanted.metadata, annotations } };
}

export function namedPort(name: keyof typeof PORTS): V1ServicePort {
  return { name, port: PORTS[name], targetPort: name };
}

export function service(
  resource: StoreCluster,
  component: Component,
  name: string,
  spec: V1ServiceSpec,
): DesiredObject<V1ServiceSpec> {
  return {
    apiVersion: 'v1',
    kind: 'Service',
    metadata: ownedBy(resource, component, name),
    spec: { selector: selectorOf(resource, component), ...spec },
  };
}
