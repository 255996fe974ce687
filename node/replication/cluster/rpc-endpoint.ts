// Both ends of a call between nodes. A call carries the caller's layout number, and is answered only under
// that layout: whichever side is behind learns the newer one from the other. A call to oneself stays in memory.

import { z } from 'zod';
import { messageOf } from '../../../common/logger.js';
import { DamageError } from '../../disk/errors.js';
import { hasCode } from '../../disk/file-system.js';
import type { Host } from '../../disk/host.js';
import { READ_DEADLINE_MS } from '../limits.js';
import type { Network, Packet } from './network.js';
import type { Ownership } from './ownership.js';
import type { ClusterView, Placement } from './placement.js';
import {
  envelopeSchema,
  isDiskFull,
  LAYOUT_INDEPENDENT_RPCS,
  RPC_REQUESTS,
  RpcError,
  type RpcErrorCode,
  type RpcHandlers,
  type RpcName,
  type RpcRequest,
  type RpcResponses,
} from './rpc-schema.js';

/** How long a node that failed or lagged is asked last. */
const SUSPICION_MS = 2000;

const NO_BYTES = Buffer.alloc(0);

type Reply = { answer: object } | { code: RpcErrorCode; reason: string; view?: ClusterView };

export interface RpcOptions {
  deadlineMs?: number;
  /** Stops the waiting, not the call. */
  signal?: AbortSignal;
}

export class RpcEndpoint {
  #handlers: RpcHandlers | undefined;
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

  serve(handlers: RpcHandlers | undefined): void {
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

  call<Name extends RpcName>(
    placement: Placement,
    node: number,
    name: Name,
    args: RpcRequest<Name>,
    { deadlineMs = READ_DEADLINE_MS, signal }: RpcOptions = {},
  ): Promise<RpcResponses[Name]> {
    const answer =
      node === placement.self
        ? this.#dispatch(placement.number, name, args)
        : (this.#send(placement, node, name, args as object, deadlineMs) as Promise<RpcResponses[Name]>);
    return signal ? untilAborted(answer, signal) : answer;
  }

  /** A call whose outcome does not matter, since a timer or the next round of repair has the same effect. */
  hint<Name extends RpcName>(placement: Placement, node: number, name: Name, args: RpcRequest<Name>): void {
    this.call(placement, node, name, args).catch(() => undefined);
  }

  async answer(packet: Packet): Promise<Packet> {
    try {
      const { version, clusterId, to, layout, view, name, args } = envelopeSchema.parse(packet.message);
      const { self } = this.#ownership.placement;
      if (clusterId !== this.#ownership.clusterId || to !== self) {
        throw new RpcError('failed', `another node answers at its address`);
      }
      if (view) await this.#ownership.learn(view);
      if (version !== this.#ownership.placement.featureLevel) await this.#matchFeatureLevel(version);
      const checked = RPC_REQUESTS[name].parse(Object.assign(args, { payload: packet.payload ?? NO_BYTES }));
      const { payload, ...answer } = (await this.#dispatch(layout, name, checked)) as { payload?: Buffer };
      return { message: { answer } satisfies Reply, payload };
    } catch (error) {
      const { code, message } = toRpcError(error);
      const view = code === 'layout' ? this.#ownership.placement.view : undefined;
      return { message: { code, reason: message, view } satisfies Reply };
    }
  }

  /** Rises to the caller's level, or refuses with this node's view, from which the caller rises if it can. */
  #matchFeatureLevel(theirs: number): Promise<void> {
    const { view, featureLevel } = this.#ownership.placement;
    if (theirs > featureLevel) return this.#ownership.learn({ ...view, featureLevel: theirs });
    throw new RpcError('layout', `it is at feature level ${featureLevel}, and refuses a caller at ${theirs}`);
  }

  async #dispatch<Name extends RpcName>(
    layout: number,
    name: Name,
    args: RpcRequest<Name>,
  ): Promise<RpcResponses[Name]> {
    try {
      if (!this.#handlers) throw new RpcError('failed', 'it is stopping');
      if (!LAYOUT_INDEPENDENT_RPCS.has(name)) this.#ownership.expectLayout(layout);
      const answer = await this.#handlers[name](args);
      // A read that straddles a change of layout may have looked at rows that were being disowned.
      if (!LAYOUT_INDEPENDENT_RPCS.has(name) && name !== 'write') this.#ownership.expectLayout(layout);
      return answer;
    } catch (error) {
      throw toRpcError(error);
    }
  }

  async #send(
    placement: Placement,
    to: number,
    name: RpcName,
    { payload, ...args }: { payload?: Buffer },
    deadlineMs: number,
    view?: ClusterView,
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
    throw new RpcError(reply.code, reply.reason);
  }
}

/** The reason may reach a client, so it names no file. */
function toRpcError(error: unknown): RpcError {
  if (error instanceof RpcError) return error;
  for (let cause = error; cause instanceof Error; cause = cause.cause) {
    if (cause instanceof DamageError) return new RpcError('damaged', 'its copy is damaged');
    if (isDiskFull(cause)) return new RpcError('diskFull', 'its disk is full');
    if (hasCode(cause, 'EROFS')) return new RpcError('failed', 'its disk is read-only');
    if ('code' in cause && ('syscall' in cause || hasCode(cause, 'EIO'))) {
      return new RpcError('failed', `its disk fails with ${String(cause.code)}`);
    }
  }
  if (error instanceof z.ZodError) return new RpcError('failed', `bad call: ${z.prettifyError(error)}`);
  return new RpcError('failed', messageOf(error));
}

function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort, { once: true });
    work.finally(() => signal.removeEventListener('abort', abort)).then(resolve, reject);
  });
}
