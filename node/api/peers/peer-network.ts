// The calling side of the transport: one connection to each peer, made by the first call that needs it and made
// again by the first after it is lost.
//
// A replaced pod keeps its name and gets a new address, which DNS is slow to give. So a node says in its
// handshake where it is, and is called there until that fails.

import type { Socket } from 'node:net';
import { LRUCache } from 'lru-cache';
import { systemClock, withDeadline } from '../../../common/clock.js';
import { MAX_NODES } from '../../../common/layout.js';
import type { Log } from '../../../common/log.js';
import type { Network, Packet } from '../../replication/network.js';
import type { Security } from '../security/security.js';
import { PEER_TIMING, type PeerTiming, SilenceError } from './channel.js';
import { dial, HandshakeError } from './dial.js';
import { Outbound } from './outbound.js';

/** Calls fail at once for this long after a failed handshake. It is less than a quorum's retries bridge. */
const REDIAL_MS = 100;
/** How long a call waits for a handshake with a peer that was last found silent. */
const SILENT_PEER_PATIENCE_MS = 250;
/** How long calls that are under way, such as a write's last copy, have when this node stops. */
const CLOSE_MS = 2000;

export interface PeerNetworkOptions {
  security: Security;
  log: Log;
  /** This node's own, as HOST=ADDRESS. */
  whereabouts?: string;
  timing?: PeerTiming;
}

interface Peer {
  host: string;
  outbound?: Outbound;
  dialling?: Promise<Outbound>;
  /** Ends the handshake under way. */
  interruption?: AbortController;
  failure?: Error;
  redialAtMs: number;
}

export class PeerNetwork implements Network {
  readonly #options: PeerNetworkOptions & { timing: PeerTiming };
  readonly #peers = new Map<string, Peer>();
  readonly #addresses = new LRUCache<string, string>({ max: 2 * MAX_NODES });
  readonly #open = new Set<Outbound>();
  #closed = false;

  constructor(options: PeerNetworkOptions) {
    this.#options = { timing: PEER_TIMING, ...options };
  }

  call(url: string, packet: Packet, deadlineMs: number): Promise<Packet> {
    const outbound = this.#peers.get(url)?.outbound;
    return outbound?.usable
      ? outbound.call(packet, deadlineMs)
      : this.#connectAndCall(url, packet, deadlineMs);
  }

  /** The host is alive at this address, whatever we last found. */
  locate(host: string, address: string): void {
    const moved = this.#addresses.get(host) !== address;
    this.#addresses.set(host, address);
    for (const peer of this.#peers.values()) {
      if (peer.host !== host) continue;
      peer.failure = undefined;
      if (moved) peer.interruption?.abort();
      if (peer.outbound?.address !== address) peer.outbound?.retire();
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const { interruption } of this.#peers.values()) interruption?.abort();
    const open = [...this.#open];
    const timer = setTimeout(() => open.forEach((outbound) => outbound.close()), CLOSE_MS);
    for (const outbound of open) outbound.retire();
    await Promise.all(open.map(({ closed }) => closed));
    clearTimeout(timer);
  }

  async #connectAndCall(url: string, packet: Packet, deadlineMs: number): Promise<Packet> {
    const startedAtMs = performance.now();
    const peer = this.#peers.get(url) ?? { host: new URL(url).hostname, redialAtMs: 0 };
    this.#peers.set(url, peer);
    if (peer.failure && startedAtMs < peer.redialAtMs) throw peer.failure;
    peer.dialling ??= this.#connect(url, peer).finally(() => (peer.dialling = undefined));
    const patienceMs = peer.failure instanceof SilenceError ? SILENT_PEER_PATIENCE_MS : Infinity;
    const outbound = await withDeadline(systemClock, Math.min(deadlineMs, patienceMs), peer.dialling);
    return outbound.call(packet, Math.max(1, Math.floor(startedAtMs + deadlineMs - performance.now())));
  }

  async #connect(url: string, peer: Peer): Promise<Outbound> {
    const outbound = (peer.outbound = new Outbound(await this.#dial(url, peer), this.#options.timing));
    if (peer.failure) this.#options.log.info({ peer: url }, 'reached a peer again');
    peer.failure = undefined;
    this.#open.add(outbound);
    void outbound.closed.then((reason) => {
      this.#open.delete(outbound);
      if (peer.outbound !== outbound) return;
      if (reason instanceof SilenceError) this.#noteFailure(url, peer, reason);
      else if (!peer.dialling) this.#peers.delete(url);
    });
    return outbound;
  }

  async #dial(url: string, peer: Peer): Promise<Socket> {
    const { security, whereabouts, timing } = this.#options;
    while (!this.#closed) {
      const { signal } = (peer.interruption = new AbortController());
      const address = this.#addresses.get(peer.host);
      try {
        return await dial({ url, security, silenceMs: timing.silenceMs, signal, address, whereabouts });
      } catch (error) {
        if (signal.aborted) continue;
        if (!(error instanceof HandshakeError)) this.#addresses.delete(peer.host);
        // With several addresses for one name, the error has a code and no message.
        const failure = error as NodeJS.ErrnoException;
        failure.message ||= `connect ${failure.code}`;
        this.#noteFailure(url, peer, failure);
        peer.redialAtMs = performance.now() + REDIAL_MS;
        throw failure;
      }
    }
    throw new Error('this node is stopping');
  }

  #noteFailure(url: string, peer: Peer, failure: Error): void {
    if (failure.message !== peer.failure?.message) {
      this.#options.log.warn({ peer: url, failure: failure.message }, 'cannot reach a peer');
    }
    peer.failure = failure;
  }
}
