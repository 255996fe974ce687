// Either end of a connection between nodes. Frames sent in one turn of the event loop share one system call. An idle
// end sends pings, so silence means that the peer is dead, paused or cut off, and never that its disk is slow.

import type { Socket } from 'node:net';
import type { Packet } from '../replication/cluster/network.js';
import { encodeHead, type Frame, type FrameKind, FrameReader } from './frames.js';

const NOTHING: Packet = { message: null };

export interface PeerTiming {
  pingMs: number;
  /** A caller gives up on a peer that is silent for this long, also during the handshake. */
  silenceMs: number;
}

export const PEER_TIMING: PeerTiming = { pingMs: 500, silenceMs: 4000 };

export class PeerTimeoutError extends Error {
  constructor(silenceMs: number) {
    super(`it has been silent for ${silenceMs} ms`);
  }
}

export interface FrameListener {
  onFrame(frame: Frame): void;
  onClose(reason: Error): void;
  onTick?(): void;
}

export class FramedSocket {
  readonly #socket: Socket;
  #corked = false;
  #sentSinceTick = false;
  /** Counted in timer ticks and not by the clock, so that a pause of this process does not time the peer out. */
  #silentTicks = 0;

  constructor(socket: Socket, { pingMs, silenceMs }: PeerTiming, listener: FrameListener) {
    this.#socket = socket;
    const reader = new FrameReader((frame) => listener.onFrame(frame));
    const ticker = setInterval(() => {
      if (++this.#silentTicks * pingMs > silenceMs) return this.close(new PeerTimeoutError(silenceMs));
      if (!this.#sentSinceTick && socket.writableLength === 0) this.send('ping');
      this.#sentSinceTick = false;
      listener.onTick?.();
    }, pingMs);
    let reason = new Error('the connection was closed');
    socket.setNoDelay(true).setTimeout(0);
    socket.on('data', (chunk: Buffer) => {
      this.#silentTicks = 0;
      try {
        reader.push(chunk);
      } catch (error) {
        this.close(error as Error);
      }
    });
    socket.on('error', (error) => (reason = error)).on('end', () => this.close());
    socket.on('close', () => {
      clearInterval(ticker);
      listener.onClose(reason);
    });
  }

  get unsentBytes(): number {
    return this.#socket.writableLength;
  }

  /** Throws a FrameError, and sends nothing, if the packet is too large. */
  send(kind: FrameKind, id = 0, packet = NOTHING): void {
    const socket = this.#socket;
    const head = encodeHead(kind, id, packet);
    if (!socket.writable) return;
    if (!this.#corked) {
      this.#corked = this.#sentSinceTick = true;
      socket.cork();
      setImmediate(this.#flush);
    }
    socket.write(head);
    if (packet.payload?.length) socket.write(packet.payload);
  }

  close(reason?: Error): void {
    this.#socket.destroy(reason);
  }

  readonly #flush = (): void => {
    this.#corked = false;
    this.#socket.uncork();
  };
}
