// Leader election over a Lease. A candidate takes the Lease once it has seen it unchanged for a whole
// lease duration on its own clock, so clocks need not agree. The leader gives up sooner than that if
// it cannot renew. Every write is a compare-and-swap on the Lease's resourceVersion.
import type { Log } from '../../../common/logger.js';
import { hasStatus, type KubernetesApi } from './client.js';
import { collectionPath, objectPath } from './paths.js';
import { pause } from './pause.js';

const LEASE_NAME = 'piecestore-operator';
const LEASE_DURATION_SECONDS = 15;
/** Shorter than the lease duration, so that a cut-off leader stops before its successor starts. */
const RENEW_DEADLINE_MS = 10_000;
const RETRY_PERIOD_MS = 2_000;

export interface Lease {
  metadata: { name: string; resourceVersion?: string };
  spec: {
    holderIdentity?: string;
    leaseDurationSeconds?: number;
    acquireTime?: string;
    renewTime?: string;
    leaseTransitions?: number;
  };
}

/** The Lease as `identity` may write it, or undefined while another holder's time has not run out. */
export function claimLease(
  lease: Lease,
  identity: string,
  unchangedMs: number,
  now: Date,
): Lease | undefined {
  const { holderIdentity, leaseDurationSeconds = LEASE_DURATION_SECONDS, leaseTransitions = -1 } = lease.spec;
  const held = holderIdentity === identity;
  if (!held && holderIdentity && unchangedMs < leaseDurationSeconds * 1000) return undefined;
  // The API insists on six decimals.
  const time = now.toISOString().replace('Z', '000Z');
  const renewed = { holderIdentity: identity, leaseDurationSeconds: LEASE_DURATION_SECONDS, renewTime: time };
  const taken = held ? {} : { acquireTime: time, leaseTransitions: leaseTransitions + 1 };
  return { ...lease, spec: { ...lease.spec, ...renewed, ...taken } };
}

export class LeaderElection {
  readonly #api: KubernetesApi;
  readonly #identity: string;
  readonly #log: Log;
  readonly #path: string;
  #seen = { resourceVersion: '', atMs: 0 };

  constructor(api: KubernetesApi, identity: string, log: Log) {
    this.#api = api;
    this.#identity = identity;
    this.#log = log;
    this.#path = objectPath('Lease', api.defaultNamespace, LEASE_NAME);
  }

  /** Calls `lead` for each term won until `stop` aborts. It must return soon after its own signal aborts. */
  async run(lead: (term: AbortSignal) => Promise<void>, stop: AbortSignal): Promise<void> {
    while (!stop.aborted) {
      const startedMs = performance.now();
      if (await this.#claim()) await this.#serveTerm(lead, startedMs, stop);
      await pause(RETRY_PERIOD_MS, stop);
    }
    await this.#release();
  }

  async #serveTerm(
    lead: (term: AbortSignal) => Promise<void>,
    claimedMs: number,
    stop: AbortSignal,
  ): Promise<void> {
    this.#log.info({ identity: this.#identity }, 'became the leader');
    const term = new AbortController();
    const end = (): void => term.abort();
    // The deadline counts from before the request, and fires even while a renewal hangs.
    const expireFrom = (startedMs: number): NodeJS.Timeout =>
      setTimeout(end, startedMs + RENEW_DEADLINE_MS - performance.now());
    let deadline = expireFrom(claimedMs);

    const renew = async (): Promise<void> => {
      while (await pause(RETRY_PERIOD_MS, term.signal)) {
        const startedMs = performance.now();
        if (!(await this.#claim())) continue;
        clearTimeout(deadline);
        deadline = expireFrom(startedMs);
      }
    };

    stop.addEventListener('abort', end);
    if (stop.aborted) end();
    try {
      await Promise.all([lead(term.signal).finally(end), renew()]);
    } finally {
      clearTimeout(deadline);
      stop.removeEventListener('abort', end);
    }
    this.#log.info({ identity: this.#identity }, 'no longer the leader');
  }

  async #claim(): Promise<boolean> {
    try {
      const found = await this.#api.get<Lease>(this.#path);
      const lease = found ?? { metadata: { name: LEASE_NAME }, spec: {} };
      const { resourceVersion = '' } = lease.metadata;
      if (resourceVersion !== this.#seen.resourceVersion) {
        this.#seen = { resourceVersion, atMs: performance.now() };
      }
      const claimed = claimLease(lease, this.#identity, performance.now() - this.#seen.atMs, new Date());
      if (!claimed) return false;
      if (found) await this.#api.write('PUT', this.#path, claimed);
      else await this.#api.write('POST', collectionPath('Lease', this.#api.defaultNamespace), claimed);
      return true;
    } catch (error) {
      if (!hasStatus(error, 409)) this.#log.warn({ err: error }, 'cannot read or write the Lease');
      return false;
    }
  }

  /** Gives the Lease up, so that the next leader need not wait for it to expire. */
  async #release(): Promise<void> {
    try {
      const lease = await this.#api.get<Lease>(this.#path);
      if (lease?.spec.holderIdentity !== this.#identity) return;
      await this.#api.write('PUT', this.#path, { ...lease, spec: { ...lease.spec, holderIdentity: '' } });
    } catch (error) {
      this.#log.warn({ err: error }, 'cannot release the Lease; it will expire');
    }
  }
}
