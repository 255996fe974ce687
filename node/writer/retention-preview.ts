// Answers the directive's `preview` in the background, for the whole cluster.

import { sleep } from '../../common/async/clock.js';
import type { WriterDirective, WriterReport } from '../../common/bus/messages.js';
import type { Host } from '../disk/host.js';
import type { Coordinator } from '../replication/coordinator/coordinator.js';

/** Each attempt may read every catalog of the cluster. */
const RETRY_MS = 30_000;

type Request = NonNullable<WriterDirective['preview']>;

export class RetentionPreview {
  onChange: () => void = () => undefined;
  readonly #host: Host;
  readonly #coordinator: Pick<Coordinator, 'preview'>;
  #current: { id: number; abort: AbortController } | undefined;
  /** Previews run one after another, so one that was withdrawn has stopped before the next begins. */
  #ended: Promise<void> = Promise.resolve();
  #answer: WriterReport['preview'];

  constructor(host: Host, coordinator: Pick<Coordinator, 'preview'>) {
    this.#host = host;
    this.#coordinator = coordinator;
  }

  /** Call it with each directive. Another id, or none, ends the preview under way and forgets its answer. */
  follow(request: Request | undefined): void {
    if (request?.id === this.#current?.id) return;
    this.#current?.abort.abort();
    this.#answer = this.#current = undefined;
    if (!request) return;
    const abort = new AbortController();
    this.#current = { id: request.id, abort };
    this.#ended = this.#ended.then(() => this.#run(request, abort.signal));
  }

  report(): WriterReport['preview'] {
    return this.#answer;
  }

  close(): Promise<void> {
    this.follow(undefined);
    return this.#ended;
  }

  async #run({ id, retention: { policy, trashDays } }: Request, signal: AbortSignal): Promise<void> {
    for (;;) {
      try {
        const { examples, ...impact } = await this.#coordinator.preview(policy, { trashDays, signal });
        signal.throwIfAborted();
        this.#answer = { id, ...impact };
        return this.onChange();
      } catch (error) {
        if (signal.aborted) return;
        this.#host.log.warn({ err: error }, 'the preview of a retention failed and will be tried again');
      }
      await sleep(this.#host.clock, RETRY_MS, signal).catch(() => undefined);
    }
  }
}
