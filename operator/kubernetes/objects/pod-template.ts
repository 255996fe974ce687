// Merges `spec.podTemplate` over the pod that the operator builds, much as kubectl's strategic merge does. Maps are
// merged, null removes a field, and a list is replaced unless its items have a key to match them by.

type Fields = Record<string, unknown>;

const LIST_KEYS: Partial<Record<string, string>> = {
  containers: 'name',
  initContainers: 'name',
  env: 'name',
  volumes: 'name',
  imagePullSecrets: 'name',
  ports: 'containerPort',
  volumeMounts: 'mountPath',
};

/** The result is not checked here. Kubernetes refuses a pod that makes no sense, and the status says so. */
export function mergeOver<T>(base: T, patch: unknown): T {
  return merge(base, patch, undefined) as T;
}

function merge(base: unknown, patch: unknown, listKey: string | undefined): unknown {
  if (patch === undefined) return base;
  if (listKey && Array.isArray(base) && Array.isArray(patch)) return mergeLists(base, patch, listKey);
  if (!isMap(patch)) return patch ?? undefined;
  const merged = new Map(Object.entries(isMap(base) ? base : {}));
  // A variable has either a value or a source, so one given replaces the other.
  if ('value' in patch) merged.delete('valueFrom');
  if ('valueFrom' in patch) merged.delete('value');
  for (const [field, value] of Object.entries(patch)) {
    merged.set(field, merge(merged.get(field), value, LIST_KEYS[field]));
  }
  return Object.fromEntries(merged);
}

function mergeLists(base: unknown[], patch: unknown[], key: string): unknown[] {
  const matches = (a: unknown, b: unknown): boolean => isMap(a) && isMap(b) && a[key] === b[key];
  return [
    ...base.map((item) =>
      mergeOver(
        item,
        patch.find((other) => matches(item, other)),
      ),
    ),
    ...patch.filter((item) => !base.some((other) => matches(item, other))),
  ];
}

function isMap(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
