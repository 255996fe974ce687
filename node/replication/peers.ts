// Both ends of a call between nodes. A call carries the caller's layout number, and is answered only under
// that layout: whichever side is behind learns the newer one from the other. A call to oneself stays in memory.

import { z } from 'zod';
import { messageOf } from '../../common/log.js';
import { DamageError } from '../disk/errors.js';
import { hasCode } from '../disk/file-system.js';
import type { Host } from '../disk/host.js';
import {
  type Answers,
  ARGUMENTS,
  type Arguments,
  type CallName,
  envelopeSchema,
  type Handlers,
  isDiskFull,
  LAYOUT_FREE,
  Refusal,
  type RefusalCode,
} from './calls.js';
import { READ_DEADLINE_MS } from './limits.js';
import type { Network, Packet } from './network.js';
import type { Ownership } from './ownership.js';
import type { Placement, View } from './placement.js';

/** How long a node that failed or lagged is asked last. */
const SUSPICION_MS = 2000;

const NO_BYTES = Buffer.alloc(0);

type Reply = { answer: object } | { code: RefusalCode; reason: string; view?: View };

export interface CallOptions {
  deadlineMs?: number;
  /** Stops the waiting, not the call. */
  signal?: AbortSignal;
}

export class Peers {
  #handlers: Handlers | undefined;
  readonly #host: Host;
  readonly #network: Network;
  readonly #ownership: Ownership;
  readonly #suspectedUntilMs = new Map<number, number>();
  readonly #laggingUntilMs = new Map<number, number>();

  constructor(host: Host, network: Network, ownership: Ownership) {
    this.#host = host;
    this.#network = network;
    this.#ownership = ownership;
  }

  serve(handlers: Handlers | undefined): void {
    this.#handlers = handlers;
  }

  /** This node first, and those under suspicion last. */
  inOrder(placement: Placement, nodes: readonly number[]): number[] {
    const nowMs = this.#host.clock.monotonicMs();
    const rank = (node: number): number =>
      node === placement.self ? 0 : (this.#suspectedUntilMs.get(node) ?? 0) > nowMs ? 2 : 1;
    return nodes.toSorted((a, b) => rank(a) - rank(b));
  }

  suspect(node: number): void {
    this.#suspectedUntilMs.set(node, this.#host.clock.monotonicMs() + SUSPICION_MS);
  }

  /** For a node that writes more slowly than a majority. */
  noteLagging(node: number, forMs: number): void {
    this.#laggingUntilMs.set(node, this.#host.clock.monotonicMs() + forMs);
  }

  isLagging(node: number): boolean {
    return (this.#laggingUntilMs.get(node) ?? 0) > this.#host.clock.monotonicMs();
  }

  call<Name extends CallName>(
    placement: Placement,
    node: number,
    name: Name,
    args: Arguments<Name>,
    { deadlineMs = READ_DEADLINE_MS, signal }: CallOptions = {},
  ): Promise<Answers[Name]> {
    const answer =
      node === placement.self
        ? this.#dispatch(placement.number, name, args)
        : (this.#send(placement, node, name, args as object, deadlineMs) as Promise<Answers[Name]>);
    return signal ? untilAborted(answer, signal) : answer;
  }

  /** A call whose outcome does not matter, since a timer or the next round of repair has the same effect. */
  hint<Name extends CallName>(placement: Placement, node: number, name: Name, args: Arguments<Name>): void {
    this.call(placement, node, name, args).catch(() => undefined);
  }

  async answer(packet: Packet): Promise<Packet> {
    try {
      const { version, clusterId, to, layout, view, name, args } = envelopeSchema.parse(packet.message);
      const { self } = this.#ownership.placement;
      if (clusterId !== this.#ownership.clusterId || to !== self) {
        throw new Refusal('failed', `another node answers at its address`);
      }
      if (view) await this.#ownership.learn(view);
      if (version !== this.#ownership.placement.featureLevel) await this.#matchFeatureLevel(version);
      const checked = ARGUMENTS[name].parse(Object.assign(args, { payload: packet.payload ?? NO_BYTES }));
      const { payload, ...answer } = (await this.#dispatch(layout, name, checked)) as { payload?: Buffer };
      return { message: { answer } satisfies Reply, payload };
    } catch (error) {
      const { code, message } = toRefusal(error);
      const view = code === 'layout' ? this.#ownership.placement.view : undefined;
      return { message: { code, reason: message, view } satisfies Reply };
    }
  }

  /** Rises to the caller's level, or refuses with this node's view, from which the caller rises if it can. */
  #matchFeatureLevel(theirs: number): Promise<void> {
    const { view, featureLevel } = this.#ownership.placement;
    if (theirs > featureLevel) return this.#ownership.learn({ ...view, featureLevel: theirs });
    throw new Refusal('layout', `it is at feature level ${featureLevel}, and refuses a caller at ${theirs}`);
  }

  async #dispatch<Name extends CallName>(
    layout: number,
    name: Name,
    args: Arguments<Name>,
  ): Promise<Answers[Name]> {
    try {
      if (!this.#handlers) throw new Refusal('failed', 'it is stopping');
      if (!LAYOUT_FREE.has(name)) this.#ownership.expectLayout(layout);
      const answer = await this.#handlers[name](args);
      // A read that straddles a change of layout may have looked at rows that were being disowned.
      if (!LAYOUT_FREE.has(name) && name !== 'write') this.#ownership.expectLayout(layout);
      return answer;
    } catch (error) {
      throw toRefusal(error);
    }
  }

  async #send(
    placement: Placement,
    to: number,
    name: CallName,
    { payload, ...args }: { payload?: Buffer },
    deadlineMs: number,
    view?: View,
  ): Promise<object> {
    const url = this.#ownership.placement.view.peers[placement.nameOf(to)];
    if (url === undefined) throw new Error('its address is not known yet');
    const { clusterId } = this.#ownership;
    const version = this.#ownership.placement.featureLevel;
    const message = { version, clusterId, to, layout: placement.number, view, name, args };
    let packet: Packet;
    try {
      packet = await this.#network.call(url, { message, payload }, deadlineMs);
    } catch (error) {
      this.suspect(to);
      throw error;
    }
    const reply = packet.message as Reply;
    if ('answer' in reply) return Object.assign(reply.answer, { payload: packet.payload ?? NO_BYTES });
    if (reply.view && reply.view.layout.number < placement.number && !view) {
      return this.#send(placement, to, name, { ...args, payload }, deadlineMs, placement.view);
    }
    if (reply.view) await this.#ownership.learn(reply.view);
    if (reply.view && this.#ownership.placement.featureLevel > version) {
      return this.#send(placement, to, name, { ...args, payload }, deadlineMs, view);
    }
    throw new Refusal(reply.code, reply.reason);
  }
}

/** The reason may reach a client, so it names no file. */
function toRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  for (let cause = error; cause instanceof Error; cause = cause.cause) {
    if (cause instanceof DamageError) return new Refusal('damaged', 'its copy is damaged');
    if (isDiskFull(cause)) return new Refusal('diskFull', 'its disk is full');
    if (hasCode(cause, 'EROFS')) return new Refusal('failed', 'its disk is read-only');
    if ('code' in cause && ('syscall' in cause || hasCode(cause, 'EIO'))) {
      return new Refusal('failed', `its disk fails with ${String(cause.code)}`);
    }
  }
  if (error instanceof z.ZodError) return new Refusal('failed', `bad call: ${z.prettifyError(error)}`);
  return new Refusal('failed', messageOf(error));
}

function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort, { once: true });
    work.finally(() => signal.removeEventListener('abort', abort)).then(resolve, reject);
  });
}
