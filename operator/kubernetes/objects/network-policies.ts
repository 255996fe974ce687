// Who may reach a cluster's pods. Policies only ever add to each other, so closing the peer port takes a policy that
// opens the others. In a namespace that denies by default, ours admits just what the cluster itself needs.

import type { V1NetworkPolicy } from '@kubernetes/client-node';
import type { StoreCluster } from '../../../common/resource/store-cluster.js';
import {
  type Component,
  type DesiredObject,
  namesOf,
  OPERATOR_NAME,
  type OperatorSettings,
  ownedBy,
  PORTS,
  selectorOf,
} from './names-and-labels.js';

/** Release 0.1.0 admitted everyone, and its policy lacks this. An upgrade must not cut off that cluster's clients. */
const STAYS_OPEN_ANNOTATION = 'piecestore.dev/stays-open';
const DNS_PORTS = [53, 5353].flatMap((port) => ['UDP', 'TCP'].map((protocol) => ({ port, protocol })));

/** The client library's type for this spells `from` as `_from`. */
interface Rule {
  /** With neither, the rule is about everyone. */
  from?: object[];
  to?: object[];
  ports: { port: number; protocol?: string }[];
}

interface Rules {
  ingress: Rule[];
  egress?: Rule[];
}

/** `existing` is every policy in the namespace. */
export function nodePolicy(
  resource: StoreCluster,
  settings: OperatorSettings,
  existing: V1NetworkPolicy[],
): DesiredObject<Rules> {
  const { name } = resource.metadata;
  const { allowExternal } = resource.spec.networkPolicy ?? {};
  const own = existing.find(({ metadata }) => metadata?.name === name);
  const staysOpen =
    own !== undefined &&
    own.metadata?.annotations?.[STAYS_OPEN_ANNOTATION] !== 'false' &&
    allowExternal !== false;
  const isOpen = allowExternal ?? (staysOpen || !deniesByDefault(existing, 'Ingress'));

  const ingress: Rule[] = [
    isOpen
      ? { ports: portsOf('http', 's3', 'metrics', 'verifier') }
      : { from: [operatorPods(settings)], ports: portsOf('http') },
    { from: [podsOf(resource, 'node')], ports: portsOf('peer') },
  ];
  // Rules for egress would cut off sidecars and a user's own Redis, unless the namespace does so already.
  const egress: Rule[] | undefined = deniesByDefault(existing, 'Egress')
    ? [
        { to: [podsOf(resource, 'node')], ports: portsOf('peer') },
        { to: [podsOf(resource, 'redis')], ports: portsOf('redis') },
        { ports: DNS_PORTS },
      ]
    : undefined;
  const wanted = policy(resource, 'node', name, { ingress, egress });
  return {
    ...wanted,
    metadata: { ...wanted.metadata, annotations: { [STAYS_OPEN_ANNOTATION]: String(staysOpen) } },
  };
}

export function redisPolicy(resource: StoreCluster, settings: OperatorSettings): DesiredObject<Rules> {
  const ingress = [{ from: [podsOf(resource, 'node'), operatorPods(settings)], ports: portsOf('redis') }];
  return policy(resource, 'redis', namesOf(resource).redis, { ingress });
}

/** A policy that selects every pod leaves them only what some policy allows. */
function deniesByDefault(policies: V1NetworkPolicy[], direction: 'Ingress' | 'Egress'): boolean {
  return policies.some(({ spec }) => {
    const { matchLabels = {}, matchExpressions = [] } = spec?.podSelector ?? {};
    const selectsAll = Object.keys(matchLabels).length + matchExpressions.length === 0;
    return selectsAll && spec?.policyTypes?.includes(direction);
  });
}

function policy(
  resource: StoreCluster,
  component: Component,
  name: string,
  rules: Rules,
): DesiredObject<Rules> {
  const policyTypes = rules.egress ? ['Ingress', 'Egress'] : ['Ingress'];
  const spec = { ...podsOf(resource, component), policyTypes, ...rules };
  return {
    apiVersion: 'networking.k8s.io/v1',
    kind: 'NetworkPolicy',
    metadata: ownedBy(resource, component, name),
    spec,
  };
}

function podsOf(resource: StoreCluster, component: Component): object {
  return { podSelector: { matchLabels: selectorOf(resource, component) } };
}

function operatorPods({ operatorNamespace }: OperatorSettings): object {
  return {
    namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': operatorNamespace } },
    podSelector: { matchLabels: { 'app.kubernetes.io/name': OPERATOR_NAME } },
  };
}

function portsOf(...names: (keyof typeof PORTS)[]): Rule['ports'] {
  return names.map((name) => ({ port: PORTS[name] }));
}
