// A receipt lists the inputs and outputs of one compaction, for the verifier to check. Each compaction files a
// receipt, and ends it in one of two ways: `release` once it is installed and no reader has its inputs, or `discard` if
// it never will be.
//
//   a step of a GC job:    sync outputs -> file -> verdict -> install -> release
//   one that reorganises:  sync outputs -> file -> install -> release
//
// The verifier checks receipts in order, and unlinks the inputs of those both accepted and released.

export type ReceiptKind =
  'catalog-flush' | 'catalog-merge' | 'catalog-gc' | 'hashstore-grow' | 'hashstore-gc';

export interface ReceiptDraft {
  kind: ReceiptKind;
  /** Paths within the volume of the files that go once this is installed. */
  inputs: string[];
  /** Paths within the volume of the new files, already durable. Until installed they can be unlinked without loss. */
  outputs: string[];
  /** The compaction's parameters, as JSON. Each kind has its own schema. */
  pins: unknown;
}

export interface Receipt extends ReceiptDraft {
  /** Only ever grows. */
  number: number;
  /** The writer stages this step again if the verifier calls it off. Release 0.1.0 does not. */
  retries?: boolean;
}

export class RejectedError extends Error {
  override readonly name = 'RejectedError';
}

export interface ReceiptHandle {
  readonly receipt: Receipt;
  /** Resolves when the verifier accepts. Throws RejectedError, PreemptedError or the signal's reason. */
  verdict(signal: AbortSignal): Promise<void>;
  release(): Promise<void>;
  /** Durable before the outputs are removed, so that the verifier never takes their absence for a fault. */
  discard(): Promise<void>;
}

export interface ReceiptLedger {
  /** Durable on return. */
  file(draft: ReceiptDraft): Promise<ReceiptHandle>;
  /** The receipts that a crash left neither released nor discarded. An engine must end each of them when it opens. */
  unfinished(engine: 'catalog' | 'hashstore'): ReceiptHandle[];
  /** The inputs of released receipts. Only the verifier may unlink them, and recovery must not use them. */
  handedOver(): Promise<Set<string>>;
}

/** A staged step gave way to writes, or the verifier called it off. It is no failure: try it again. */
export class PreemptedError extends Error {
  override readonly name = 'PreemptedError';
}
