import { API_VERSION, storeClusterSchema } from '../../../common/resource/store-cluster.js';

export const settings = { image: 'piecestore:1', redisImage: 'redis:7', operatorNamespace: 'system' };

export function resourceOf(spec: object = {}, status?: object) {
  const metadata = { name: 'demo', namespace: 'team', uid: 'uid-1' };
  return storeClusterSchema.parse({ apiVersion: API_VERSION, kind: 'StoreCluster', metadata, spec, status });
}
