// How a cluster's pods are reached, and by whom.

import type { V1ServiceSpec } from '@kubernetes/client-node';
import type { StoreCluster } from '../../../common/resource/store-cluster.js';
import {
  type Component,
  type DesiredObject,
  namesOf,
  ownedBy,
  PORTS,
  selectorOf,
} from './names-and-labels.js';

/** The client library's type for this spells `from` as `_from`. */
interface IngressRule {
  /** Unset: everyone. */
  from?: object[];
  ports: { port: number }[];
}

export function nodeNetwork(resource: StoreCluster): DesiredObject[] {
  const { name } = resource.metadata;
  // A node needs its peers in order to become ready, so their names must resolve before they are.
  const headless = { clusterIP: 'None', publishNotReadyAddresses: true };
  return [
    networkPolicy(resource, 'node', name, [
      { ports: [{ port: PORTS.http }, { port: PORTS.metrics }, { port: PORTS.verifier }] },
      {
        from: [{ podSelector: { matchLabels: selectorOf(resource, 'node') } }],
        ports: [{ port: PORTS.peer }],
      },
    ]),
    service(resource, 'node', name, 'http'),
    service(resource, 'node', namesOf(resource).peers, 'peer', headless),
  ];
}

export function service(
  resource: StoreCluster,
  component: Component,
  name: string,
  port: keyof typeof PORTS,
  more: V1ServiceSpec = {},
): DesiredObject<V1ServiceSpec> {
  return {
    apiVersion: 'v1',
    kind: 'Service',
    metadata: ownedBy(resource, component, name),
    spec: {
      selector: selectorOf(resource, component),
      ports: [{ name: port, port: PORTS[port], targetPort: port }],
      ...more,
    },
  };
}

export function networkPolicy(
  resource: StoreCluster,
  component: Component,
  name: string,
  ingress: IngressRule[],
): DesiredObject {
  return {
    apiVersion: 'networking.k8s.io/v1',
    kind: 'NetworkPolicy',
    metadata: ownedBy(resource, component, name),
    spec: {
      podSelector: { matchLabels: selectorOf(resource, component) },
      policyTypes: ['Ingress'],
      ingress,
    },
  };
}
