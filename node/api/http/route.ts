import type { Operation } from '../../metrics/requests.js';
import type { Scope } from '../security/tokens.js';
import type { HttpExchange } from './exchange.js';

export interface Route {
  /** A GET also answers HEAD. */
  method: 'GET' | 'PUT' | 'POST' | 'DELETE';
  path: string;
  /** The least token that it takes. A route open to all ignores its query, to which others like to add. */
  scope: Scope | 'none';
  query?: readonly string[];
  /** A write that evaluates If-Match and If-None-Match. Any other refuses them. */
  conditional?: boolean;
  /** Probes have none, and are left out of the metrics. */
  operation?: Operation;
  handle(exchange: HttpExchange): Promise<void> | void;
}
