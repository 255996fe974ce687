import type { Operation } from '../../metrics/requests.js';
import type { AccessControl } from '../security/access-control.js';
import type { Scope } from '../security/tokens.js';
import type { HttpExchange } from './exchange.js';

export interface Route {
  /** A GET also answers HEAD. */
  method: 'GET' | 'PUT' | 'POST' | 'DELETE';
  path: string;
  /** The scope that a token needs. With `none` the query is ignored too, since sites add parameters to links. */
  scope: Scope | 'none';
  query?: readonly string[];
  /** A write that evaluates If-Match and If-None-Match. Any other refuses them. */
  conditional?: boolean;
  /** The label in the request metrics. Probes have none, and are not counted. */
  operation?: Operation;
  handle(exchange: HttpExchange, security: AccessControl): Promise<void> | void;
}
