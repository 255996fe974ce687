// One peer's connection to us. Its calls run concurrently and are answered in any order. While too many are
// unanswered we stop reading, which pushes back on the caller.

import type { Socket } from 'node:net';
import type { Log } from '../../common/logger.js';
import type { Packet } from '../replication/cluster/network.js';
import { FramedSocket, type PeerTiming } from './framed-socket.js';
import { type Frame, FrameError } from './frames.js';

const MAX_CALLS = 4096;
/** The limit on the size of the calls in progress plus the answers not yet sent. */
const MAX_HELD_BYTES = 16 << 20;
/** We wait longer for a silent caller than it does for us, since we miss its pings while we are not reading. */
const TIMEOUT_FACTOR = 15;

export interface InboundOptions {
  answer(packet: Packet): Promise<Packet>;
  /** Whether the token that opened the connection is still good. */
  isAdmitted(): boolean;
  timing: PeerTiming;
  log: Log;
}

export class InboundConnection {
  readonly closed: Promise<void>;
  readonly #socket: Socket;
  readonly #options: InboundOptions;
  readonly #channel: FramedSocket;
  #calls = 0;
  #callBytes = 0;
  #drainTimer: NodeJS.Timeout | undefined;

  constructor(socket: Socket, options: InboundOptions) {
    const { timing, log } = options;
    this.#socket = socket;
    this.#options = options;
    let announce: () => void;
    this.closed = new Promise((resolve) => (announce = resolve));
    this.#channel = new FramedSocket(
      socket,
      { ...timing, silenceMs: timing.silenceMs * TIMEOUT_FACTOR },
      {
        onFrame: (frame) => this.#receive(frame),
        onTick: () => options.isAdmitted() || this.drain(),
        onClose: (reason) => {
          if (reason instanceof FrameError) log.warn({ fault: reason.message }, 'dropped a peer');
          clearTimeout(this.#drainTimer);
          announce();
        },
      },
    );
    socket.on('drain', () => this.#applyBackpressure());
  }

  /** Asks the peer to finish its calls and go. One that stays is cut off. */
  drain(): void {
    if (this.#drainTimer) return;
    this.#channel.send('leave');
    this.#drainTimer = setTimeout(() => this.#channel.close(), this.#options.timing.silenceMs);
  }

  #receive({ kind, id, message, payload, sizeBytes }: Frame): void {
    if (kind === 'ping') return;
    if (kind !== 'call') throw new FrameError(`a frame of kind ${kind} came from the end that calls`);
    this.#calls++;
    this.#callBytes += sizeBytes;
    this.#applyBackpressure();
    void this.#answer(id, { message, payload }, sizeBytes);
  }

  async #answer(id: number, call: Packet, sizeBytes: number): Promise<void> {
    try {
      this.#channel.send('answer', id, await this.#options.answer(call));
    } catch (error) {
      // Closing tells the caller at once, where silence would leave it waiting for its deadline.
      this.#options.log.error({ err: error }, 'could not answer a peer');
      this.#channel.close();
    }
    this.#calls--;
    this.#callBytes -= sizeBytes;
    this.#applyBackpressure();
  }

  #applyBackpressure(): void {
    const full = this.#calls >= MAX_CALLS || this.#callBytes + this.#channel.unsentBytes >= MAX_HELD_BYTES;
    if (full) this.#socket.pause();
    else if (this.#socket.isPaused()) this.#socket.resume();
  }
}
