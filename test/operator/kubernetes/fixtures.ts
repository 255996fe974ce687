import { API_VERSION, storeClusterSchema } from '../../../common/resource/store-cluster.js';

export const settings = { image: 'piecestore:1', redisImage: 'redis:7', operatorNamespace: 'system' };

export function resourceOf(spec: object = {}, status?: object) {
  const metadata = { name: 'demo', namespace: 'team', uid: 'uid-1' };
  return storeClusterSchema.parse({ apiVersion: API_VERSION, kind: 'StoreCluster', metadata, spec, status });
}

/** Answers reads from `objects`, by the end of the path, and records writes. The real API is tested in test/k8s. */
export function recordedApi(objects: Record<string, object> = {}) {
  const writes: { verb: string; path: string; body }[] = [];
  return {
    objects,
    writes,
    async get(path: string) {
      const found = Object.entries(objects).find(([end]) => decodeURIComponent(path).endsWith(end))?.[1];
      if (found instanceof Error) throw found;
      return found;
    },
    async write(verb: string, path: string, body) {
      writes.push({ verb, path, body });
      return body.stringData ? { ...body, ...secretOf(body.stringData) } : body;
    },
  };
}

export function secretOf(values: Record<string, string>) {
  return { data: Object.fromEntries(Object.entries(values).map(([key, value]) => [key, btoa(value)])) };
}
