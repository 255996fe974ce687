// What crosses a connection between nodes, after the HTTP Upgrade. A frame is
//
//   version u8 | kind u8 | id u32 | message length u32 | payload length u32 | message (JSON) | payload
//
// with numbers big-endian. An answer has the id of its call, and answers come in any order.

import { MAX_MESSAGE_BYTES, MAX_PAYLOAD_BYTES, type Packet } from '../replication/cluster/network.js';

const FRAME_VERSION = 1;
export const PEER_PROTOCOL = `piecestore-peer/${FRAME_VERSION}`;
export const PEER_PATH = '/v1/peer';
export const PEER_ADDRESS_HEADER = 'piecestore-peer';
export const HEADER_BYTES = 14;

/** `leave` asks the caller to make its further calls on a new connection, and to close this one once answered. */
const FRAME_KINDS = ['call', 'answer', 'ping', 'leave'] as const;
export type FrameKind = (typeof FRAME_KINDS)[number];

export interface Frame extends Packet {
  kind: FrameKind;
  id: number;
  sizeBytes: number;
}

export class FrameError extends Error {
  override readonly name = 'FrameError';
}

/** All of the frame but its payload, which is sent as it is. */
export function encodeHead(kind: FrameKind, id: number, { message, payload }: Packet): Buffer {
  const text = JSON.stringify(message ?? null);
  const messageBytes = Buffer.byteLength(text);
  const payloadBytes = payload?.length ?? 0;
  checkSizes(messageBytes, payloadBytes);
  const head = Buffer.allocUnsafe(HEADER_BYTES + messageBytes);
  head[0] = FRAME_VERSION;
  head[1] = FRAME_KINDS.indexOf(kind);
  head.writeUInt32BE(id, 2);
  head.writeUInt32BE(messageBytes, 6);
  head.writeUInt32BE(payloadBytes, 10);
  head.write(text, HEADER_BYTES);
  return head;
}

/** Cuts a stream into frames. One that lies within a chunk is not copied, and any other is copied once. */
export class FrameReader {
  readonly #onFrame: (frame: Frame) => void;
  /** The buffer of a frame that has partly arrived. It holds only the header until the frame's size is known. */
  #partial: Buffer | undefined;
  #filled = 0;

  constructor(onFrame: (frame: Frame) => void) {
    this.#onFrame = onFrame;
  }

  /** Calls `onFrame` for each complete frame. After a FrameError the connection must be closed. */
  push(chunk: Buffer): void {
    let at = 0;
    while (at < chunk.length) {
      if (!this.#partial) {
        const sizeBytes = chunk.length - at < HEADER_BYTES ? HEADER_BYTES : sizeOf(chunk, at);
        if (at + sizeBytes <= chunk.length) {
          this.#onFrame(decode(chunk, at, (at += sizeBytes)));
          continue;
        }
        [this.#partial, this.#filled] = [Buffer.allocUnsafe(sizeBytes), 0];
      }
      at += this.#fill(this.#partial, chunk, at);
    }
  }

  #fill(partial: Buffer, chunk: Buffer, at: number): number {
    const copied = chunk.copy(partial, this.#filled, at);
    this.#filled += copied;
    if (this.#filled < partial.length) return copied;
    const sizeBytes = sizeOf(partial, 0);
    if (sizeBytes > partial.length) {
      partial.copy((this.#partial = Buffer.allocUnsafe(sizeBytes)));
    } else {
      this.#partial = undefined;
      this.#onFrame(decode(partial, 0, sizeBytes));
    }
    return copied;
  }
}

function sizeOf(bytes: Buffer, at: number): number {
  if (bytes[at] !== FRAME_VERSION) {
    throw new FrameError(`a frame has version ${bytes[at]}, and this release speaks ${FRAME_VERSION}`);
  }
  const messageBytes = bytes.readUInt32BE(at + 6);
  const payloadBytes = bytes.readUInt32BE(at + 10);
  checkSizes(messageBytes, payloadBytes);
  return HEADER_BYTES + messageBytes + payloadBytes;
}

function checkSizes(messageBytes: number, payloadBytes: number): void {
  if (messageBytes <= MAX_MESSAGE_BYTES && payloadBytes <= MAX_PAYLOAD_BYTES) return;
  throw new FrameError(
    `a frame is too large: ${messageBytes} bytes of message and ${payloadBytes} of payload`,
  );
}

function decode(bytes: Buffer, start: number, end: number): Frame {
  const kind = FRAME_KINDS[bytes.readUInt8(start + 1)];
  if (!kind) throw new FrameError(`a frame is of the unknown kind ${bytes[start + 1]}`);
  const split = start + HEADER_BYTES + bytes.readUInt32BE(start + 6);
  let message: unknown;
  try {
    message = JSON.parse(bytes.toString('utf8', start + HEADER_BYTES, split));
  } catch {
    throw new FrameError("a frame's message is not JSON");
  }
  const payload = split < end ? bytes.subarray(split, end) : undefined;
  return { kind, id: bytes.readUInt32BE(start + 2), message, payload, sizeBytes: end - start };
}
