// One connection to a peer. Each call settles once: with its answer, at its deadline, or when the connection closes.
// Nothing is resent here, and a call that failed may still have run at the peer.

import type { Socket } from 'node:net';
import type { Packet } from '../replication/cluster/network.js';
import { FramedSocket, type PeerTiming } from './framed-socket.js';
import { type Frame, FrameError } from './frames.js';

const MAX_CALLS = 8192;
/** More than one chunk for each of the uploads that a node takes at once. */
const MAX_UNSENT_BYTES = 80 << 20;

interface PendingCall {
  resolve(answer: Packet): void;
  reject(reason: Error): void;
  deadline: NodeJS.Timeout;
}

export class OutboundConnection {
  /** False once it is closed or on its way to that. */
  usable = true;
  /** Resolves, never rejects, with the reason that the connection closed. */
  readonly closed: Promise<Error>;
  readonly address: string | undefined;
  readonly #channel: FramedSocket;
  readonly #calls = new Map<number, PendingCall>();
  #lastId = 0;

  constructor(socket: Socket, timing: PeerTiming) {
    this.address = socket.remoteAddress;
    let announce: (reason: Error) => void;
    this.closed = new Promise((resolve) => (announce = resolve));
    this.#channel = new FramedSocket(socket, timing, {
      onFrame: (frame) => this.#receive(frame),
      onClose: (reason) => {
        this.usable = false;
        for (const id of this.#calls.keys()) this.#take(id)?.reject(reason);
        announce(reason);
      },
    });
  }

  call(packet: Packet, deadlineMs: number): Promise<Packet> {
    return new Promise((resolve, reject) => {
      if (!this.usable) throw new Error('the connection was closed');
      if (this.#calls.size >= MAX_CALLS || this.#channel.unsentBytes >= MAX_UNSENT_BYTES) {
        throw new Error('it is too far behind with our calls');
      }
      const id = (this.#lastId = (this.#lastId + 1) >>> 0);
      this.#channel.send('call', id, packet);
      const expire = (): void => this.#take(id)?.reject(new Error(`no answer within ${deadlineMs} ms`));
      this.#calls.set(id, { resolve, reject, deadline: setTimeout(expire, deadlineMs) });
    });
  }

  /** Takes no more calls, and closes once those made are answered. */
  retire(): void {
    this.usable = false;
    if (this.#calls.size === 0) this.close();
  }

  close(): void {
    this.#channel.close();
  }

  #receive(frame: Frame): void {
    if (frame.kind === 'answer') {
      this.#take(frame.id)?.resolve({ message: frame.message, payload: frame.payload });
    } else if (frame.kind === 'leave') this.retire();
    else if (frame.kind === 'call') throw new FrameError('a call came from the end that answers');
  }

  #take(id: number): PendingCall | undefined {
    const call = this.#calls.get(id);
    this.#calls.delete(id);
    clearTimeout(call?.deadline);
    if (!this.usable) this.retire();
    return call;
  }
}
