// Counts one service account's requests as the API server sees them, by giving them FlowSchemas of their own.

import { apply, kubectl, TEST_LABELS } from './tools.js';

const ALL_BUT_THE_LEASE = ['', 'apps', 'policy', 'networking.k8s.io', 'piecestore.dev'];
const VERBS = { reads: ['get', 'list', 'watch'], writes: ['create', 'update', 'patch', 'delete'] };

export async function countRequestsOf(namespace: string, name: string) {
  for (const [sort, verbs] of Object.entries(VERBS)) {
    const rule = {
      subjects: [{ kind: 'ServiceAccount', serviceAccount: { namespace, name } }],
      resourceRules: [
        { verbs, apiGroups: ALL_BUT_THE_LEASE, resources: ['*'], namespaces: ['*'], clusterScope: true },
      ],
    };
    await apply({
      apiVersion: 'flowcontrol.apiserver.k8s.io/v1',
      kind: 'FlowSchema',
      metadata: { name: `piecestore-${sort}`, labels: TEST_LABELS },
      spec: { matchingPrecedence: 500, priorityLevelConfiguration: { name: 'workload-low' }, rules: [rule] },
    });
  }
  return async () => {
    const metrics = await kubectl('get', '--raw', '/metrics');
    const count = (sort: string) =>
      Number(
        new RegExp(`dispatched_requests_total{flow_schema="piecestore-${sort}".*} (\\d+)`).exec(
          metrics,
        )?.[1] ?? 0,
      );
    return { reads: count('reads'), writes: count('writes') };
  };
}
