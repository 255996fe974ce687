// The small files in which background work keeps its place. Losing one only costs time, so a damaged one is
// reported and its work begins anew.

import { join } from 'node:path';
import { type DocumentFormat, readDocument, writeDocument } from '../../disk/document.js';
import { DamageError, NewerFormatError } from '../../disk/errors.js';
import { hasCode } from '../../disk/file-system.js';
import type { Host } from '../../disk/host.js';

/** Each file is named after its format's kind. */
export class Bookmarks {
  /** Those found damaged since the writer started. */
  readonly damaged = new Set<string>();
  readonly #host: Host;
  readonly #volume: string;

  constructor(host: Host, volume: string) {
    this.#host = host;
    this.#volume = volume;
  }

  /** Undefined if it is missing or damaged. */
  async read<T>(format: DocumentFormat<T>): Promise<T | undefined> {
    try {
      return await readDocument(this.#host.fs, join(this.#volume, format.kind), format);
    } catch (error) {
      // The checksum does not cover the version, so a flipped bit can look like a newer format.
      const unreadable = error instanceof DamageError || error instanceof NewerFormatError;
      if (!unreadable && !hasCode(error, 'EIO')) throw error;
      this.#host.log.error(
        { err: error, bookmark: format.kind },
        'a bookmark is damaged, and its work begins anew',
      );
      this.damaged.add(format.kind);
      return undefined;
    }
  }

  async write<T>(format: DocumentFormat<T>, value: T): Promise<void> {
    await writeDocument(this.#host.fs, join(this.#volume, format.kind), format, value);
  }
}
