// Requests through any node. Each is recorded with its start, its end and its answer, for the checkers.

import { createHash } from 'node:crypto';
import { messageOf } from '../../common/logger.js';
import type { Row, RowAddress } from '../../node/catalog/rows/row.js';
import type { Coordinator } from '../../node/replication/coordinator/coordinator.js';
import { linkTarget, resolveLink } from '../../node/replication/coordinator/links.js';
import { type FailureKind, RequestError } from '../../node/replication/errors.js';
import type { Harm } from './harm.js';
import type { Span } from './linearizability.js';
import type { Condition, Operation, Request, Value } from './name-model.js';
import type { Delete, Restores } from './restores.js';
import type { Runs } from './runs.js';
import type { SimulatedCluster } from './simulated-cluster.js';
import type { SimulatedNode } from './simulated-node.js';

/** Invariant 11: the sum of a request's deadlines and retries stays below this. */
const LONGEST_REQUEST_MS = 300_000;
const ABSENT: FailureKind[] = ['gone', 'notFound'];

export function sha256Of(bytes: Buffer | string) {
  return createHash('sha256').update(bytes).digest('hex');
}

export async function* bodyOf(bytes: Buffer) {
  yield bytes;
}

export async function readContent(coordinator: Coordinator, address: RowAddress, version?: string) {
  const chunks: Buffer[] = [];
  for await (const chunk of coordinator.read(await coordinator.find(address, version))) chunks.push(chunk);
  return Buffer.concat(chunks);
}

interface Link {
  id: string;
  sha256: string;
  made: Span;
  served: Span[];
  revoking?: Span;
}

/** A piece or an object, and all that clients have done with it. */
export class Name {
  readonly operations: Operation[] = [];
  /** What may become of these is known only when the run is over. */
  readonly deletes: Delete[] = [];
  /** What was put, acknowledged or not, by SHA-256. */
  readonly contents = new Map<string, Buffer>();
  readonly versions: Row[] = [];
  readonly links: Link[] = [];

  constructor(readonly address: RowAddress) {}
}

type Answer<T> = Pick<Operation, 'start' | 'end' | 'outcome' | 'clockMs' | 'stampMs' | 'weak'> & {
  value?: T;
  /** Of its error. */
  kind?: FailureKind;
};

interface Writing {
  node?: SimulatedNode;
  expiresAtMs?: number;
  condition?: Condition;
}

interface Sending {
  node?: SimulatedNode;
  /** The errors that mean that the request took no effect. */
  refusals?: FailureKind[];
  /** Errors that are in order even without a fault. Asked once the request has ended. */
  excused?(): FailureKind[];
}

function toHeaders(condition: Condition | undefined) {
  return condition && 'ifMatch' in condition ? { ifMatch: [condition.ifMatch] } : condition;
}

function describe(condition: Condition | undefined) {
  return condition ? ` if ${'ifMatch' in condition ? condition.ifMatch.slice(0, 8) : 'absent'}` : '';
}

export class Clients {
  /** While it is, a request may fail for want of a quorum or of space. */
  stormy = true;
  readonly names: Name[] = [];
  /** The objects in buckets, which have a checker of their own. */
  readonly keys: Name[] = [];

  constructor(
    readonly cluster: SimulatedCluster,
    readonly harm: Harm,
    readonly restores: Restores,
    readonly runs: Runs,
  ) {}

  /** One that has not been used, and that the given node owns. */
  newName(space: 'piece' | 'object', owner?: SimulatedNode, folder = '') {
    for (let attempt = 0; ; attempt++) {
      const text = `${folder}o${this.names.length}${attempt ? `-${attempt}` : ''}`;
      const name = new Name({ space, name: space === 'piece' ? sha256Of(text) : text });
      if (owner && !this.harm.ownersOf(name.address).includes(owner)) continue;
      this.names.push(name);
      return name;
    }
  }

  /** Bytes that no other call returns. */
  content(paddingBytes = 100) {
    return Buffer.concat([this.cluster.world.random.bytes(16), Buffer.alloc(paddingBytes)]);
  }

  async put(name: Name, bytes: Buffer = this.content(), { expiresAtMs, node, condition }: Writing = {}) {
    const { address } = name;
    const value: Value = { sha256: sha256Of(bytes), expiresAtMs: expiresAtMs ?? Infinity };
    name.contents.set(value.sha256, bytes);
    const kind = address.space === 'piece' ? 'putPiece' : 'put';
    const refusals: FailureKind[] =
      kind === 'putPiece' ? ['conflict'] : condition ? ['preconditionFailed'] : [];
    const detail = `${value.sha256.slice(0, 8)}${expiresAtMs ? ` until ${expiresAtMs}` : ''}${describe(condition)}`;
    const answer = await this.send(kind, name, detail, { node, refusals }, async (coordinator) => {
      if (kind === 'put')
        return coordinator.putObject(address.name, bodyOf(bytes), {
          expiresAtMs,
          condition: toHeaders(condition),
        });
      const { row, created } = await coordinator.putPiece(address.name, bodyOf(bytes), { expiresAtMs });
      if (!created) this.cluster.world.count('a live piece is put again');
      return row;
    });
    this.#record(name, { kind, value, condition }, answer);
    if (answer?.value) name.versions.push(answer.value);
    return answer?.value;
  }

  async delete(name: Name, { node, condition }: Writing = {}) {
    const refusals: FailureKind[] = condition ? ['preconditionFailed'] : [];
    const sent = await this.sendDelete(
      'delete',
      name,
      describe(condition),
      { node, refusals },
      (coordinator) => coordinator.delete(name.address, toHeaders(condition)),
    );
    if (!sent) return;
    const { value: _value, ...made } = sent;
    name.deletes.push({ ...made, condition });
  }

  /** Also notes what decides which restores undo it. */
  async sendDelete<T>(
    verb: string,
    name: Name,
    detail: string,
    { node = this.anyNode(), refusals }: Sending,
    send: (coordinator: Coordinator) => Promise<T>,
  ): Promise<(Delete & { value?: T }) | undefined> {
    const { world, status } = this.cluster;
    const [startMs, knownRestore] = [world.time.nowMs(), node?.report?.directive?.restore?.number ?? 0];
    const answer = await this.send(verb, name, detail, { node, refusals }, send);
    if (!answer) return undefined;
    const { start, end, outcome, clockMs, value } = answer;
    const trueMs: [number, number] = [startMs, world.time.nowMs()];
    const stampMs = this.harm.clusterClockDuring(answer, trueMs);
    // Where all nodes answer, the others outvote one wrong clock.
    const hasVoters = !this.stormy && status!.layout!.current.replicationFactor >= 3;
    const timeMs = hasVoters && this.harm.skewsDuring(answer).length <= 1 ? trueMs : stampMs;
    return { start, end, outcome, clockMs, stampMs, timeMs, knownRestore, value };
  }

  async undelete(name: Name) {
    const sending = { refusals: ABSENT, excused: () => this.#ifLost(name, 'unavailable') };
    const answer = await this.send('undelete', name, '', sending, (coordinator) =>
      coordinator.undelete(name.address),
    );
    this.#record(name, { kind: 'undelete' }, answer);
  }

  async revert(name: Name, to: Row) {
    const value = { sha256: to.sha256, expiresAtMs: to.expiresAtMs ?? Infinity };
    const sending = { refusals: ABSENT, excused: () => this.#ifLost(name, 'unavailable') };
    const answer = await this.send('revert', name, to.sha256.slice(0, 8), sending, (coordinator) =>
      coordinator.revert(to.name, to.version),
    );
    this.#record(name, { kind: 'revert', value }, answer);
    if (
      answer?.outcome !== 'refused' ||
      value.expiresAtMs <= answer.clockMs[1] ||
      this.harm.stale.has(to.name)
    )
      return;
    if (this.restores.droppableFrom(this.#firstPutOf(name, to)) > answer.end)
      this.cluster.world.fail(
        `invariant 1: version ${to.version} of ${to.name} is gone, and no job dropped it`,
      );
  }

  /** Returns the row that was found. `betweenChunks` makes it a slow download. */
  async get(name: Name, node = this.anyNode(), betweenChunks?: () => Promise<unknown>) {
    const writer = node?.writer;
    const answer = await this.send('get', name, '', { node, refusals: ABSENT }, (coordinator) =>
      coordinator.find(name.address),
    );
    const row = answer?.value;
    if (answer?.outcome !== 'failed')
      this.#record(name, { kind: 'get', sha256: row?.sha256 }, answer && { ...answer, outcome: 'done' });
    if (row && node?.writer === writer) await this.download(name, row, node, betweenChunks);
    return row;
  }

  async list(name: Name, node?: SimulatedNode) {
    const { address } = name;
    const answer = await this.send('list', name, '', { node }, async (coordinator) => {
      const { rows } = await coordinator.list(address.space, {
        prefix: address.name.slice(0, 2),
        limit: 1000,
      });
      return rows.find(({ name }) => name === address.name);
    });
    if (answer?.outcome === 'done')
      this.#record(name, { kind: 'get', sha256: answer.value?.sha256 }, { ...answer, weak: true });
  }

  /** Invariant 14. With `listed`, it looks for the name in a listing of that time. */
  async getAsOf(name: Name, toMs: number, listed = false) {
    const { address } = name;
    const node = this.anyNode();
    const writer = node?.writer;
    // To a slow clock, the time may be in the future.
    const excused = (): FailureKind[] => (this.stormy && this.harm.maxSkewMs > 0 ? ['invalid'] : []);
    const sending = { node, refusals: ABSENT, excused };
    const answer = await this.send(
      listed ? 'listAsOf' : 'asOf',
      name,
      `${toMs}`,
      sending,
      async ({ past }) => {
        if (!listed) return past.find(address, toMs);
        const { items } = await past.list(toMs, { prefix: address.name.slice(0, 2), limit: 1000 });
        return items.find(({ name }) => name === address.name);
      },
    );
    if (!answer || answer.outcome === 'failed') return;
    const { value: row, weak } = answer;
    const complete = this.runs.isKept(toMs);
    this.cluster.world.count(`a time is read that is ${complete ? 'kept' : 'before keptSince'}`);
    const read = { kind: 'asOf', toMs, complete, sha256: row?.sha256 } as const;
    this.#record(name, read, { ...answer, outcome: 'done', weak: weak || listed });
    // A listed row names only its first blob.
    if (row && !listed && complete && node?.writer === writer) await this.download(name, row, node);
  }

  async share(name: Name) {
    const id = this.cluster.world.random.bytes(8).toString('hex');
    const answer = await this.send('share', name, id, { refusals: ABSENT }, async (coordinator) =>
      coordinator.createLink(id, { metadata: await linkTarget(coordinator, name.address) }),
    );
    const link = answer?.value && { id, sha256: answer.value.metadata.sha256!, made: answer, served: [] };
    // A link to a write that was never acknowledged may lie above any delete.
    if (link && name.versions.some(({ sha256 }) => sha256 === link.sha256)) name.links.push(link);
    return link;
  }

  async revoke(name: Name, link: Link) {
    const revoking = (link.revoking ??= { start: this.cluster.world.time.moment(), end: Infinity });
    const answer = await this.send('revoke', name, link.id, {}, (coordinator) =>
      coordinator.delete({ space: 'link', name: link.id }),
    );
    if (answer?.outcome === 'done') revoking.end = Math.min(revoking.end, answer.end);
  }

  async follow(name: Name, link: Link, node = this.anyNode()) {
    const { world } = this.cluster;
    const answer = await this.send('follow', name, link.id, { node, refusals: ABSENT }, async (coordinator) =>
      resolveLink(coordinator, await coordinator.find({ space: 'link', name: link.id }), node!.nowMs()),
    );
    // A volume from the past may have lost the link's own row, or its revocation.
    if (!answer || this.harm.stale.has(link.id)) return;
    if (answer.value) {
      link.served.push(answer);
      if (answer.value.sha256 !== link.sha256) world.fail(`link ${link.id} leads to other bytes`);
      if (answer.start > (link.revoking?.end ?? Infinity))
        world.fail(`link ${link.id} is revoked, yet served`);
    } else if (answer.outcome === 'refused' && !link.revoking && name.address.space === 'object') {
      this.#record(name, { kind: 'miss', sha256: link.sha256 }, answer);
    }
  }

  /** Invariants 2 and 5: the very bytes of the row, to their end. */
  async download(name: Name, row: Row, node?: SimulatedNode, betweenChunks?: () => Promise<unknown>) {
    const { world } = this.cluster;
    const excused = (): FailureKind[] => {
      const expired = (row.expiresAtMs ?? Infinity) <= world.time.nowMs() + this.harm.maxSkewMs;
      // An owner that restarts or is cut off forgets the download, and one that is slow to hear of it never knew.
      const collected = this.stormy && this.restores.droppableFrom(this.#firstPutOf(name, row)) < Infinity;
      return expired || collected || this.harm.lost.includes(row.sha256) ? ['damaged'] : [];
    };
    const answer = await this.send(
      'download',
      name,
      row.sha256.slice(0, 8),
      { node, excused },
      async (coordinator) => {
        const chunks: Buffer[] = [];
        for await (const chunk of coordinator.read(row)) {
          if (chunks.push(chunk) === 1 && chunk.length < row.sizeBytes) await betweenChunks?.();
        }
        return Buffer.concat(chunks);
      },
    );
    if (answer?.value && !name.contents.get(row.metadata.etag ?? row.sha256)?.equals(answer.value))
      world.fail(`invariant 2: ${row.name} gave other bytes than were put`);
  }

  #firstPutOf({ operations }: Name, { sha256 }: Row) {
    return operations.find((put) => 'value' in put && put.value.sha256 === sha256)?.start ?? 0;
  }

  #ifLost({ contents }: Name, kind: FailureKind) {
    return this.harm.lost.some((sha256) => contents.has(sha256)) ? [kind] : [];
  }

  #record({ operations }: Name, request: Request, answer: Answer<unknown> | undefined) {
    if (!answer) return;
    const { value: _value, kind: _kind, ...timing } = answer;
    operations.push({ ...timing, ...request });
  }

  anyNode() {
    const { serving, world } = this.cluster;
    return serving.length > 0 ? world.random.pick(serving) : undefined;
  }

  /** A request ends with its answer, or with the process that took it. Undefined if no node is up. */
  async send<T>(
    verb: string,
    { address }: Name,
    detail: string,
    { node = this.anyNode(), refusals = [], excused }: Sending,
    send: (coordinator: Coordinator) => Promise<T>,
  ): Promise<Answer<T> | undefined> {
    const { world } = this.cluster;
    const { time } = world;
    const writer = node?.writer;
    if (!writer?.ready()) return undefined;
    const what = `${verb} ${address.name.slice(0, 8)} ${detail}`.trim();
    const degradedReads = () => writer.counters.degradedReads;
    const [start, startMs, degradedBefore] = [time.moment(), time.nowMs(), degradedReads()];
    const stopDeadline = time.after(LONGEST_REQUEST_MS, () => world.fail(`invariant 11: ${what} never ends`));
    const { value, error } = await node!.unlessKilled(send(writer.coordinator));
    stopDeadline();

    const kind = error instanceof RequestError ? error.kind : undefined;
    const outcome = !error ? 'done' : kind && refusals.includes(kind) ? 'refused' : 'failed';
    const result = error ? messageOf(error) : ((value as Partial<Row>)?.sha256?.slice(0, 8) ?? '');
    const told = `${what} (from ${(start / 1000).toFixed(3)}): ${outcome} ${result} ${(value as Partial<Row>)?.version ?? ''}`;
    world.note(node!.name, told);
    world.count(`${verb}: ${outcome}${kind === 'damaged' || kind === 'diskFull' ? `, ${kind}` : ''}`);
    if (outcome === 'failed' && node!.writer === writer) {
      // A full disk and an outage are all that a client may be told of, and only while there are faults.
      const allowed = [...(this.stormy ? ['unavailable', 'diskFull'] : []), ...(excused?.() ?? [])];
      if (!kind || !allowed.includes(kind)) world.fail(told);
    }
    const { maxSkewMs } = this.harm;
    const clockMs: [number, number] = [startMs - maxSkewMs, time.nowMs() + maxSkewMs];
    const weak = ['get', 'getVersion', 'follow', 'asOf'].includes(verb) && degradedReads() !== degradedBefore;
    const span = { start, end: time.moment() };
    const stampMs = this.harm.clockDuring(span, [startMs, time.nowMs()], node);
    return { ...span, outcome, clockMs, stampMs, weak, value, kind };
  }
}
