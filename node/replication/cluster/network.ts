/** One call or answer between nodes: JSON, and up to MAX_PAYLOAD_BYTES of content beside it. */
export interface Packet {
  message: unknown;
  payload?: Buffer;
}

export const MAX_PAYLOAD_BYTES = 1 << 20;
/** A page of rows is kept well under this. */
export const MAX_MESSAGE_BYTES = 8 << 20;

export interface Network {
  /**
   * Rejects promptly when the peer cannot be reached, and always by the deadline. It never retries. The
   * peer's handler does not throw: its failures come back as answers.
   */
  call(peerUrl: string, packet: Packet, deadlineMs: number): Promise<Packet>;
}
