// The folder through which writer and verifier talk. A receipt is a document that never changes, and all that
// happens to it afterwards is a mark beside it: `released` or `discarded` from the writer, `accepted` or
// `rejected` from the verifier. Marks are empty files, so that a full disk can still be freed, except that a
// rejection holds its reason. See docs/formats/receipts.md.

import { join } from 'node:path';
import { z } from 'zod';
import { readDocument, writeDocument } from '../disk/document.js';
import { DamageError } from '../disk/errors.js';
import { type FileSystem, withFile } from '../disk/file-system.js';
import type { Receipt, ReceiptKind } from './receipt.js';

export const RECEIPT_VERSION = 1;
export const RECEIPT_KINDS = [
  'catalog-flush',
  'catalog-merge',
  'catalog-gc',
  'hashstore-grow',
  'hashstore-gc',
] as const satisfies ReceiptKind[];

export type Engine = 'catalog' | 'hashstore';
type ReceiptSuffix = 'receipt' | 'released' | 'discarded' | 'accepted' | 'rejected';

export interface ReceiptFiles {
  number: number;
  /** The suffixes of the files that have this number. */
  parts: Set<string>;
}

export function engineOf(kind: ReceiptKind): Engine {
  return kind.startsWith('catalog') ? 'catalog' : 'hashstore';
}

/** A step of a GC job awaits its verdict before it is installed. Other compactions do not. */
export function isGcStep(kind: ReceiptKind): boolean {
  return kind.endsWith('-gc');
}

/** No segment begins with a dot, so a path cannot lead out of its folder. */
const path = z.string().regex(/^[a-z]+(\/\w[\w.-]*)+$/);

const receiptSchema = z
  .object({
    number: z.int().min(1),
    kind: z.enum(RECEIPT_KINDS),
    inputs: z.array(path),
    outputs: z.array(path),
    pins: z.unknown().default(null),
    retries: z.boolean().optional(),
  })
  .refine(
    ({ kind, inputs, outputs }) => [...inputs, ...outputs].every((at) => at.startsWith(`${engineOf(kind)}/`)),
    {
      path: ['inputs'],
      message: "a file is outside the engine's folder",
    },
  );

const RECEIPT = { kind: 'receipt', version: RECEIPT_VERSION, schema: receiptSchema };
const rejectionSchema = z.object({
  reason: z.string(),
  /** The step is only called off: the writer is to stage it again. */
  retry: z.boolean().optional(),
});

type Rejection = z.infer<typeof rejectionSchema>;

const REJECTION = { kind: 'rejection', version: 1, schema: rejectionSchema };

export class ReceiptFolder {
  readonly directory: string;
  readonly #fs: FileSystem;

  constructor(fs: FileSystem, volume: string) {
    this.#fs = fs;
    this.directory = join(volume, 'receipts');
  }

  pathOf(number: number, part: string): string {
    return join(this.directory, `${String(number).padStart(16, '0')}.${part}`);
  }

  /** In order of number. */
  async list(): Promise<ReceiptFiles[]> {
    const entries = new Map<number, ReceiptFiles>();
    for (const name of await this.#fs.list(this.directory)) {
      const [, digits, part] = /^(\d{16})\.(.+)$/.exec(name) ?? [];
      if (part === undefined) continue;
      const entry = entries.get(Number(digits)) ?? { number: Number(digits), parts: new Set() };
      entry.parts.add(part);
      entries.set(entry.number, entry);
    }
    return [...entries.values()];
  }

  async has(number: number, part: ReceiptSuffix): Promise<boolean> {
    return (await this.#fs.size(this.pathOf(number, part))) !== undefined;
  }

  async read(number: number): Promise<Receipt | undefined> {
    const at = this.pathOf(number, 'receipt');
    const receipt = await readDocument(this.#fs, at, RECEIPT);
    if (receipt && receipt.number !== number) throw new DamageError(at, `it holds receipt ${receipt.number}`);
    return receipt;
  }

  async write(receipt: Receipt): Promise<void> {
    await writeDocument<Receipt>(this.#fs, this.pathOf(receipt.number, 'receipt'), RECEIPT, receipt);
  }

  /** Durable on return. */
  async mark(number: number, part: 'released' | 'discarded' | 'accepted'): Promise<void> {
    await withFile(this.#fs, this.pathOf(number, part), 'create', () => Promise.resolve());
    await this.sync();
  }

  async reject(number: number, rejection: Rejection): Promise<void> {
    await writeDocument(this.#fs, this.pathOf(number, 'rejected'), REJECTION, rejection);
  }

  /** Undefined unless the receipt was rejected. */
  async rejectionOf(number: number): Promise<Rejection | undefined> {
    if (!(await this.has(number, 'rejected'))) return undefined;
    return readDocument(this.#fs, this.pathOf(number, 'rejected'), REJECTION);
  }

  /** Unlinks receipts before their marks. Otherwise a crash could leave a finished receipt that looks unfinished. */
  async remove(entries: readonly ReceiptFiles[]): Promise<void> {
    for (const { number } of entries) await this.#fs.unlink(this.pathOf(number, 'receipt'));
    await this.sync();
    for (const { number, parts } of entries) {
      parts.delete('receipt');
      for (const part of parts) await this.#fs.unlink(this.pathOf(number, part));
    }
  }

  sync(): Promise<void> {
    return this.#fs.syncDirectory(this.directory);
  }
}
