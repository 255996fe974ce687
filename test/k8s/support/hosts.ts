// The cluster's hosts. Cutting one off takes every pod on it along, so only a file that runs alone may do it.

import { api, run } from './tools.js';

export const ZONE_LABEL = 'topology.kubernetes.io/zone';

/** Each host's zone, by its name. */
export async function zonesOfHosts(): Promise<Record<string, string>> {
  const { items } = await api.get('/api/v1/nodes');
  return Object.fromEntries(items.map(({ metadata }) => [metadata.name, metadata.labels[ZONE_LABEL]]));
}

/** No packet reaches or leaves the hosts during the work, and nobody is told so. */
export async function whileCutOff<T>(hosts: string[], work: () => Promise<T>) {
  const onEach = (command) => Promise.all(hosts.map((HOST) => run('sh', ['-c', command], { env: { HOST } })));
  await onEach(process.env.PIECESTORE_TEST_CUT_HOST);
  try {
    return await work();
  } finally {
    await onEach(process.env.PIECESTORE_TEST_JOIN_HOST);
  }
}
