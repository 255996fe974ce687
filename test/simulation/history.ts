// What clients were told about one name, and so what a read of it may return. Requests to a name follow one
// another. One that failed may take effect at any later time, so its outcome stays possible for ever.

export interface Write {
  /** The SHA-256 of the content; undefined for a delete. */
  sha256: string | undefined;
  expiresAtMs?: number;
  acknowledged: boolean;
  /** The lowest and highest that its coordinator's clock read while it was under way. */
  clockMs: [number, number];
  /** In simulated time since the start, which no clock skew touches. */
  endedAtMs: number;
}

export class History {
  readonly writes: Write[] = [];

  /** `restoredAtMs` is the time of the latest restore, and `clockMs` the range of the clocks involved. */
  possible(restoredAtMs: number, [earliestMs, latestMs]: [number, number]) {
    const outcomes = new Set<string | undefined>();
    const last = this.writes.findLastIndex(({ acknowledged }) => acknowledged);
    if (last < 0) outcomes.add(undefined);
    const add = ({ sha256, expiresAtMs = Infinity }: Write) => {
      if (expiresAtMs > earliestMs) outcomes.add(sha256);
      if (expiresAtMs <= latestMs) outcomes.add(undefined);
    };
    for (const [index, write] of this.writes.entries()) {
      if (write.acknowledged && index < last) continue;
      add(write);
      if (this.#mayBeUndone(index, restoredAtMs)) for (const value of this.#under(index)) add(value);
    }
    return outcomes;
  }

  /** The value that a restore must bring back, if the name was deleted in the given window and left alone. */
  deletedValue(fromMs: number, restore: { atMs: number; requestedAtMs: number }) {
    const [value, deletion] = this.writes.slice(-2);
    if (!value?.sha256 || value.expiresAtMs || !deletion || deletion.sha256) return undefined;
    if (this.writes.some(({ acknowledged }) => !acknowledged)) return undefined;
    const [earliestMs, latestMs] = deletion.clockMs;
    const inWindow =
      earliestMs > fromMs && latestMs < restore.atMs && deletion.endedAtMs < restore.requestedAtMs;
    return inWindow ? value.sha256 : undefined;
  }

  /** A delete of what is already deleted writes nothing, so an earlier delete's time may be the one that counts. */
  #mayBeUndone(index: number, restoredAtMs: number) {
    if (this.writes[index]!.sha256) return false;
    for (const write of this.writes.slice(0, index + 1).reverse()) {
      if (write.sha256 && write.acknowledged) break;
      if (!write.sha256 && write.clockMs[0] <= restoredAtMs) return true;
    }
    return this.writes.some(
      (write) => !write.acknowledged && !write.sha256 && write.clockMs[0] <= restoredAtMs,
    );
  }

  /** The values that may lie right under a delete: the last that was acknowledged, and any that failed. */
  #under(index: number) {
    const values = this.writes.filter(({ sha256 }) => sha256);
    const before = this.writes.slice(0, index).findLast(({ sha256, acknowledged }) => sha256 && acknowledged);
    // A delete that failed may have landed later than it was sent, above values written since.
    const later = this.writes[index]!.acknowledged ? [] : this.writes.slice(index);
    return values.filter((value) => value === before || !value.acknowledged || later.includes(value));
  }
}
