import type { Clock } from '../../../common/async/clock.js';

/** How far one compaction is. The estimate of the rest assumes that it goes on as it began. */
export class CompactionProgress {
  readonly records: number;
  fraction = 0;
  readonly #clock: Clock;
  readonly #startedAtMs: number;
  readonly #onChange: ((progress: CompactionProgress) => void) | undefined;

  constructor(clock: Clock, records: number, onChange?: (progress: CompactionProgress) => void) {
    this.records = records;
    this.#clock = clock;
    this.#startedAtMs = clock.monotonicMs();
    this.#onChange = onChange;
  }

  get elapsedSeconds(): number {
    return (this.#clock.monotonicMs() - this.#startedAtMs) / 1000;
  }

  get remainingSeconds(): number | undefined {
    return this.fraction > 0 ? (this.elapsedSeconds * (1 - this.fraction)) / this.fraction : undefined;
  }

  /** Advances to this fraction. A lower one is ignored. */
  reach(fraction: number): void {
    if (!(fraction > this.fraction)) return;
    this.fraction = Math.min(fraction, 1);
    this.#onChange?.(this);
  }
}
