// Requests through any node, each answer held against what was acknowledged before it.

import { createHash } from 'node:crypto';
import { messageOf } from '../../common/log.js';
import type { Address } from '../../node/catalog/row.js';
import type { Coordinator } from '../../node/replication/coordinator.js';
import { RequestError } from '../../node/replication/errors.js';
import { CHUNK_BYTES } from '../../node/replication/limits.js';
import { History, type Write } from './history.js';
import type { SimulatedCluster } from './simulated-cluster.js';
import type { SimulatedNode } from './simulated-node.js';

/** Invariant 11: the sum of a request's deadlines and retries stays below this. */
const LONGEST_REQUEST_MS = 300_000;

export function sha256Of(bytes: Buffer | string) {
  return createHash('sha256').update(bytes).digest('hex');
}

export async function* bodyOf(bytes: Buffer) {
  yield bytes;
}

export async function readContent(coordinator: Coordinator, address: Address, version?: string) {
  const chunks: Buffer[] = [];
  for await (const chunk of coordinator.read(await coordinator.find(address, version))) chunks.push(chunk);
  return Buffer.concat(chunks);
}

export class Clients {
  /** The time of the latest restore that the operator has begun. */
  restoredAtMs = -Infinity;
  /** How far any clock has been from the true time. */
  maxSkewMs = 0;
  /** Whether a request may fail. */
  tolerant = true;
  acknowledged = 0;
  readonly histories = new Map<Address, History>();

  constructor(
    readonly cluster: SimulatedCluster,
    names: number,
  ) {
    for (let index = 0; index < names; index++) {
      const address: Address =
        index % 3 === 0
          ? { space: 'piece', name: sha256Of(`${index}`) }
          : { space: 'object', name: `o${index}` };
      this.histories.set(address, new History());
    }
  }

  /** Each client keeps to its own names, until told to stop. */
  async work(clients: number, goOn: () => boolean) {
    const { random, time } = this.cluster.world;
    const client = async (_: unknown, number: number) => {
      const addresses = [...this.histories.keys()].filter((_, index) => index % clients === number);
      for (; goOn(); await time.sleep(random.below(random.pick([10, 600, 2000])))) {
        const address = random.pick(addresses);
        const request = random.pick([
          this.put,
          this.put,
          this.put,
          this.delete,
          this.get,
          this.get,
          this.list,
        ]);
        await request.call(this, address);
      }
    };
    await Promise.all(Array.from({ length: clients }, client));
  }

  async put(address: Address) {
    const { random, time } = this.cluster.world;
    const padding = Buffer.alloc(random.chance(0.02) ? CHUNK_BYTES + random.below(2000) : random.below(2000));
    const bytes = Buffer.concat([random.bytes(16), padding]);
    const expiresAtMs = random.chance(0.1) ? time.nowMs() + random.pick([20_000, 200_000_000]) : undefined;
    await this.#write(address, { sha256: sha256Of(bytes), expiresAtMs }, async (coordinator) => {
      if (address.space === 'object')
        await coordinator.putObject(address.name, bodyOf(bytes), { expiresAtMs });
      else await coordinator.putPiece(address.name, bodyOf(bytes), { expiresAtMs });
    });
  }

  delete(address: Address) {
    return this.#write(address, { sha256: undefined }, (coordinator) => coordinator.delete(address));
  }

  /** Returns the SHA-256 of what was read; null if the request failed. */
  async get(address: Address, node = this.#anyNode()) {
    const startedAtMs = this.cluster.world.time.nowMs();
    const outcome = await this.#request(node, `get ${address.name}`, (coordinator) =>
      readContent(coordinator, address).then(sha256Of, (error) => {
        // A node whose clock is behind finds no bytes for what has expired. It must then be right to find nothing.
        const nothing = ['gone', 'notFound', ...(node!.skewMs < 0 ? ['damaged'] : [])];
        if (!(error instanceof RequestError && nothing.includes(error.kind))) throw error;
      }),
    );
    if (!('value' in outcome)) return null;
    this.#expect(address, outcome.value ?? undefined, startedAtMs);
    return outcome.value ?? undefined;
  }

  async list(address: Address) {
    const startedAtMs = this.cluster.world.time.nowMs();
    const outcome = await this.#request(this.#anyNode(), `list ${address.name}`, async (coordinator) => {
      const { rows } = await coordinator.list(address.space, {
        prefix: address.name.slice(0, 2),
        limit: 1000,
      });
      return rows.find(({ name }) => name === address.name)?.sha256;
    });
    if ('value' in outcome) this.#expect(address, outcome.value, startedAtMs);
  }

  #possible(address: Address, startedAtMs: number) {
    const clockMs: [number, number] = [
      startedAtMs - this.maxSkewMs,
      this.cluster.world.time.nowMs() + this.maxSkewMs,
    ];
    return this.histories.get(address)!.possible(this.restoredAtMs, clockMs);
  }

  #expect(address: Address, sha256: string | undefined, startedAtMs: number) {
    const possible = this.#possible(address, startedAtMs);
    if (possible.has(sha256)) return;
    const short = (outcome?: string) => outcome?.slice(0, 8) ?? 'nothing';
    const expected = [...possible].map(short).join(' or ');
    this.cluster.world.fail(`invariants 1, 2, 7, 10: ${address.name} gave ${short(sha256)}, not ${expected}`);
  }

  async #write(
    address: Address,
    content: Pick<Write, 'sha256' | 'expiresAtMs'>,
    send: (coordinator: Coordinator) => Promise<void>,
  ) {
    const { time } = this.cluster.world;
    const node = this.#anyNode();
    if (!node) return;
    const [startedAtMs, skewMs] = [time.nowMs(), node.skewMs];
    const what = content.sha256
      ? `put ${address.name} ${content.sha256.slice(0, 8)}`
      : `delete ${address.name}`;
    const outcome = await this.#request(node, what, send);
    if (outcome.error instanceof RequestError && outcome.error.kind === 'conflict') {
      if ([...this.#possible(address, startedAtMs)].some(Boolean)) return;
      return this.cluster.world.fail(`${address.name} is free, yet a put met a conflict`);
    }
    const skews = [skewMs, node.skewMs];
    this.histories.get(address)!.writes.push({
      ...content,
      acknowledged: 'value' in outcome,
      clockMs: [startedAtMs + Math.min(...skews), time.nowMs() + Math.max(...skews)],
      endedAtMs: time.elapsedMs,
    });
    if ('value' in outcome) this.acknowledged++;
  }

  #anyNode() {
    const { serving, world } = this.cluster;
    return serving.length > 0 ? world.random.pick(serving) : undefined;
  }

  /** A request ends with its answer, or with the process that took it. */
  async #request<T>(
    node: SimulatedNode | undefined,
    what: string,
    send: (coordinator: Coordinator) => Promise<T>,
  ): Promise<{ value?: T; error?: unknown }> {
    const { world } = this.cluster;
    const writer = node?.writer;
    if (!writer) return { error: 'no node is up' };
    const startedAtMs = world.time.elapsedMs;
    let stopWatching = () => {};
    const outcome = await new Promise<{ value?: T; error?: unknown }>((resolve) => {
      const watch = () => {
        if (node.writer !== writer) return resolve({ error: 'the node died' });
        if (world.time.elapsedMs - startedAtMs > LONGEST_REQUEST_MS)
          world.fail(`invariant 11: ${what} never ends`);
        stopWatching = world.time.after(500, watch);
      };
      watch();
      send(writer.coordinator).then(
        (value) => node.writer === writer && resolve({ value }),
        (error) => resolve({ error }),
      );
    });
    stopWatching();
    const { value, error } = outcome;
    const answer = 'value' in outcome ? (value ?? 'ok') : `failed: ${messageOf(error)}`;
    world.note(node.name, `${what} (from ${(startedAtMs / 1000).toFixed(3)}): ${answer}`);
    const kind = error instanceof RequestError ? error.kind : undefined;
    if (error instanceof Error && node.writer === writer && kind !== 'conflict') {
      // A full disk and an outage are all that a client may be told of, and only while there are faults.
      if (!this.tolerant || (kind !== 'unavailable' && kind !== 'diskFull')) world.fail(`${what} ${answer}`);
    }
    return outcome;
  }
}
