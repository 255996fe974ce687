// The calling side of the transport. It keeps one connection to each peer, opened on demand. Concurrent calls share
// one handshake.
//
// A replaced pod keeps its name and gets a new address, which DNS is slow to give. So a node advertises its address
// in its handshake, and peers call it there until that fails.

import type { Socket } from 'node:net';
import { LRUCache } from 'lru-cache';
import { systemClock, withDeadline } from '../../common/async/clock.js';
import { MAX_NODES } from '../../common/layout.js';
import type { Log } from '../../common/logger.js';
import type { AccessControl } from '../api/security/access-control.js';
import type { Network, Packet } from '../replication/cluster/network.js';
import { PEER_TIMING, PeerTimeoutError, type PeerTiming } from './framed-socket.js';
import { dial, HandshakeError } from './handshake.js';
import { OutboundConnection } from './outbound-connection.js';

/** Calls fail at once for this long after a failed handshake. A quorum's retries last longer, so they dial again. */
const REDIAL_MS = 100;
/** How long a call waits for a handshake with a peer that was last found silent. */
const SILENT_PEER_TIMEOUT_MS = 250;
/** How long calls that are under way, such as a write's last copy, have when this node stops. */
const CLOSE_MS = 2000;

export interface PeerClientOptions {
  security: AccessControl;
  log: Log;
  /** This node's own address, as HOST=ADDRESS. */
  advertisedAddress?: string;
  timing?: PeerTiming;
}

interface Peer {
  host: string;
  outbound?: OutboundConnection;
  dialling?: Promise<OutboundConnection>;
  /** Ends the handshake under way. */
  dialAbort?: AbortController;
  failure?: Error;
  redialAtMs: number;
}

export class PeerClient implements Network {
  readonly #options: PeerClientOptions & { timing: PeerTiming };
  readonly #peers = new Map<string, Peer>();
  readonly #addresses = new LRUCache<string, string>({ max: 2 * MAX_NODES });
  readonly #open = new Set<OutboundConnection>();
  #closed = false;

  constructor(options: PeerClientOptions) {
    this.#options = { timing: PEER_TIMING, ...options };
  }

  call(url: string, packet: Packet, deadlineMs: number): Promise<Packet> {
    const outbound = this.#peers.get(url)?.outbound;
    return outbound?.usable
      ? outbound.call(packet, deadlineMs)
      : this.#connectAndCall(url, packet, deadlineMs);
  }

  /** Records the address that a peer has just advertised, forgets its failures, and retires connections elsewhere. */
  locate(host: string, address: string): void {
    const moved = this.#addresses.get(host) !== address;
    this.#addresses.set(host, address);
    for (const peer of this.#peers.values()) {
      if (peer.host !== host) continue;
      peer.failure = undefined;
      if (moved) peer.dialAbort?.abort();
      if (peer.outbound?.address !== address) peer.outbound?.retire();
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const { dialAbort } of this.#peers.values()) dialAbort?.abort();
    const open = [...this.#open];
    const timer = setTimeout(() => open.forEach((outbound) => outbound.close()), CLOSE_MS);
    for (const outbound of open) outbound.retire();
    await Promise.all(open.map(({ closed }) => closed));
    clearTimeout(timer);
  }

  async #connectAndCall(url: string, packet: Packet, deadlineMs: number): Promise<Packet> {
    const startedAtMs = performance.now();
    const peer = this.#peers.get(url) ?? { host: new URL(url).hostname, redialAtMs: 0 };
    if (isInOtherNamespace(peer.host, this.#options.advertisedAddress)) {
      throw new Error('its address is from before this volume was copied, and the new one is not known yet');
    }
    this.#peers.set(url, peer);
    if (peer.failure && startedAtMs < peer.redialAtMs) throw peer.failure;
    peer.dialling ??= this.#connect(url, peer).finally(() => (peer.dialling = undefined));
    const timeoutMs = peer.failure instanceof PeerTimeoutError ? SILENT_PEER_TIMEOUT_MS : Infinity;
    const outbound = await withDeadline(systemClock, Math.min(deadlineMs, timeoutMs), peer.dialling);
    return outbound.call(packet, Math.max(1, Math.floor(startedAtMs + deadlineMs - performance.now())));
  }

  async #connect(url: string, peer: Peer): Promise<OutboundConnection> {
    const outbound = (peer.outbound = new OutboundConnection(
      await this.#dial(url, peer),
      this.#options.timing,
    ));
    if (peer.failure) this.#options.log.info({ peer: url }, 'reached a peer again');
    peer.failure = undefined;
    this.#open.add(outbound);
    void outbound.closed.then((reason) => {
      this.#open.delete(outbound);
      if (peer.outbound !== outbound) return;
      if (reason instanceof PeerTimeoutError) this.#noteFailure(url, peer, reason);
      else if (!peer.dialling) this.#peers.delete(url);
    });
    return outbound;
  }

  async #dial(url: string, peer: Peer): Promise<Socket> {
    const { security, advertisedAddress, timing } = this.#options;
    while (!this.#closed) {
      const { signal } = (peer.dialAbort = new AbortController());
      const address = this.#addresses.get(peer.host);
      try {
        return await dial({ url, security, silenceMs: timing.silenceMs, signal, address, advertisedAddress });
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

/**
 * A volume that is brought back in another namespace still names the original's pods, which may be running with the
 * same tokens. Calling them would join the two clusters.
 */
function isInOtherNamespace(host: string, advertisedAddress = ''): boolean {
  const [own, theirs] = [advertisedAddress, host].map((name) => /\.([^.]+)\.svc(?:=|$)/.exec(name)?.[1]);
  return own !== undefined && theirs !== undefined && own !== theirs;
}
