// Admits the bodies that this node receives, so that together they fit its memory.

import type { RowAddress } from '../../catalog/rows/row.js';
import { RequestError } from '../errors.js';
import { MAX_UPLOADS, MEMORY_PRESSURE_UPLOADS } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';
import { Upload } from './upload.js';

export class Uploads {
  readonly #context: ReplicaContext;
  readonly #onMemoryPressure: () => void;
  #count = 0;

  constructor(context: ReplicaContext, onMemoryPressure: () => void) {
    this.#context = context;
    this.#onMemoryPressure = onMemoryPressure;
  }

  get underMemoryPressure(): boolean {
    return this.#count > MEMORY_PRESSURE_UPLOADS;
  }

  /** Reads the body's first chunk, and runs the task as one of the uploads that this node takes at a time. */
  async receive<T>(
    address: RowAddress,
    body: AsyncIterable<Buffer>,
    maxBytes: number,
    task: (upload: Upload) => Promise<T>,
  ): Promise<T> {
    if (this.#count >= MAX_UPLOADS) {
      throw new RequestError(
        'unavailable',
        `This node takes ${MAX_UPLOADS} uploads at a time. Try again shortly.`,
      );
    }
    this.#count++;
    if (this.underMemoryPressure) this.#onMemoryPressure();
    const upload = new Upload(this.#context, address, body, maxBytes, () => this.underMemoryPressure);
    try {
      await upload.begin();
      return await task(upload);
    } finally {
      upload.end();
      this.#count--;
    }
  }
}
