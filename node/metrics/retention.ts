import type { Role } from '../../common/bus/bus.js';
import type { Retention } from '../../common/bus/messages.js';
import type { MetricDefinition } from '../../common/metrics.js';

/** A policy may run to kilobytes, and a scrape fails whole if one label is over the server's limit. */
const MAX_POLICY_LENGTH = 200;

export function retentionMetric(role: Role): MetricDefinition<{ directive?: { retention: Retention } }> {
  return {
    name: 'piecestore_retention_info',
    help: 'Always 1. The retention that the process follows, from its first directive on.',
    labels: ['role', 'policy', 'trash_days'],
    read: ({ directive }) => {
      if (!directive) return undefined;
      const { policy, trashDays } = directive.retention;
      return [[1, { role, policy: policy.slice(0, MAX_POLICY_LENGTH), trash_days: String(trashDays) }]];
    },
  };
}
