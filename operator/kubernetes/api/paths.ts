// Where each kind of object that the operator touches lives in the API.

const COLLECTIONS = {
  Deployment: ['/apis/apps/v1', 'deployments'],
  Event: ['/api/v1', 'events'],
  Lease: ['/apis/coordination.k8s.io/v1', 'leases'],
  NetworkPolicy: ['/apis/networking.k8s.io/v1', 'networkpolicies'],
  Node: ['/api/v1', 'nodes'],
  PersistentVolumeClaim: ['/api/v1', 'persistentvolumeclaims'],
  Pod: ['/api/v1', 'pods'],
  PodDisruptionBudget: ['/apis/policy/v1', 'poddisruptionbudgets'],
  Secret: ['/api/v1', 'secrets'],
  Service: ['/api/v1', 'services'],
  StatefulSet: ['/apis/apps/v1', 'statefulsets'],
  StoreBucket: ['/apis/piecestore.dev/v1alpha1', 'storebuckets'],
  StoreCluster: ['/apis/piecestore.dev/v1alpha1', 'storeclusters'],
} as const;

export type Kind = keyof typeof COLLECTIONS;

/** With no namespace, the collection spans them all. */
export function collectionPath(kind: Kind, namespace: string | undefined): string {
  const [group, plural] = COLLECTIONS[kind];
  return namespace === undefined
    ? `${group}/${plural}`
    : `${group}/namespaces/${encodeURIComponent(namespace)}/${plural}`;
}

export function objectPath(kind: Kind, namespace: string | undefined, name: string): string {
  return `${collectionPath(kind, namespace)}/${encodeURIComponent(name)}`;
}
