// At the start of a GC job, each node applies the buckets' lifecycle rules to the names that it is the first owner of,
// and ends abandoned uploads. It writes only what a client could, so a restore undoes it. Whatever fails is logged and
// left for the next job.

import { mapInBatches } from '../../../common/async/concurrency.js';
import { S3_LEVEL } from '../../../common/feature-level.js';
import { partitionOf } from '../../../common/layout.js';
import type { KeySpace, StoredRow } from '../../catalog/rows/row.js';
import type { Coordinator } from '../coordinator/coordinator.js';
import type { MergedRow } from '../coordinator/quorum-read.js';
import type { CoordinatorServices } from '../coordinator/services.js';
import { asMerged, ownChain } from '../owner/own-chain.js';
import type { ReplicaContext } from '../replica-context.js';
import { applySteps, type VersionStep } from '../versions/version-steps.js';
import { withWholeChains } from '../versions/whole-chains.js';
import type { Bucket } from './bucket.js';
import { planLifecycle } from './lifecycle-rules.js';

const NAMES_AT_ONCE = 64;
/** So many failures show that the cluster is at fault and not a name. GC need not wait for the rest to fail too. */
const MAX_FAILURES = 100;

export class LifecyclePass {
  readonly #context: ReplicaContext;
  readonly #services: CoordinatorServices;
  readonly #coordinator: Coordinator;
  readonly #signal: AbortSignal;
  #failures = 0;

  constructor(
    context: ReplicaContext,
    services: CoordinatorServices,
    coordinator: Coordinator,
    signal: AbortSignal,
  ) {
    this.#context = context;
    this.#services = services;
    this.#coordinator = coordinator;
    this.#signal = signal;
  }

  async run(nowMs: number): Promise<void> {
    if (this.#context.ownership.placement.featureLevel < S3_LEVEL) return;
    const { buckets, multipart } = this.#coordinator;
    await this.#forEachHead('upload', '', (head) => multipart.endIfAbandoned(head, nowMs));
    await this.#logFailure(async () => {
      for (const { name, lifecycle = [] } of await buckets.list()) {
        if (!lifecycle.some(({ enabled }) => enabled)) continue;
        await this.#forEachHead('object', `${name}/`, async (head) => {
          // Read for each name, so that a rule which is withdrawn stops at once.
          const bucket = await buckets.get(name);
          if (bucket) await this.#apply(bucket, head, nowMs);
        });
      }
    });
  }

  async #apply(bucket: Bucket, head: StoredRow, nowMs: number): Promise<void> {
    const plan = (chain: MergedRow[]): VersionStep[] => planLifecycle(bucket, chain, nowMs);
    const applied = await withWholeChains(this.#services, async (collect) => {
      // This node's rows say whether the name is worth a look. Only a quorum's are sure to show every lock.
      if (plan(asMerged(this.#context, await collect(ownChain(this.#context, head)))).length > 0) {
        const writtenAtMicros = Math.floor(await this.#services.clusterClock.nowMs()) * 1000;
        await applySteps(this.#context, this.#services, head.name, {
          plan,
          writtenAtMicros,
          collect,
          signal: this.#signal,
        });
      }
      return true;
    });
    if (!applied) {
      this.#context.host.log.warn({ name: head.name }, 'a name has too many rows for lifecycle rules');
    }
  }

  async #forEachHead(
    space: KeySpace,
    prefix: string,
    task: (head: StoredRow) => Promise<void>,
  ): Promise<void> {
    const { catalog, ownership } = this.#context;
    const heads: StoredRow[] = [];
    const visitAll = (): Promise<unknown> =>
      mapInBatches(heads.splice(0), NAMES_AT_ONCE, (head) => this.#logFailure(() => task(head)));
    for await (const head of catalog.heads({ space, from: prefix, accept: (row) => ownership.owns(row) })) {
      this.#signal.throwIfAborted();
      if (!head.name.startsWith(prefix) || this.#failures >= MAX_FAILURES) break;
      const { placement } = ownership;
      if (placement.readers(partitionOf(head.name))[0] !== placement.self) continue;
      if (heads.push(head) === NAMES_AT_ONCE) await visitAll();
    }
    await visitAll();
  }

  async #logFailure(task: () => Promise<void>): Promise<void> {
    try {
      await task();
    } catch (error) {
      this.#signal.throwIfAborted();
      if (this.#failures++ > 0) return;
      this.#context.host.log.warn(
        { err: error },
        'lifecycle rules or abandoned uploads are left for the next job',
      );
    }
  }
}
