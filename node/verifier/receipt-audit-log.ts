// One line of JSON for each verdict and each unlinking, in two files: when `audit.log` is full it replaces
// `audit.log.1`. A line is written before the act that it records, so a crash can repeat one but not lose it.

import { join } from 'node:path';
import { withFile } from '../disk/file-system.js';
import type { Host } from '../disk/host.js';
import type { ReceiptKind } from '../receipts/receipt.js';

const AUDIT_VERSION = 1;
/** For each of the two files: some tens of thousands of lines. */
const DEFAULT_LIMIT_BYTES = 4 << 20;
const NEWLINE = 0x0a;

export interface AuditEvent {
  event: 'accepted' | 'rejected' | 'called off' | 'unlinking';
  receipt: number;
  /** Absent if the receipt cannot be read. */
  kind?: ReceiptKind;
  reason?: string;
  files?: string[];
}

export class ReceiptAuditLog {
  readonly #host: Host;
  readonly #directory: string;
  readonly #limitBytes: number;

  constructor(host: Host, directory: string, limitBytes = DEFAULT_LIMIT_BYTES) {
    this.#host = host;
    this.#directory = directory;
    this.#limitBytes = limitBytes;
  }

  /** Never throws: a disk too full for the log is one on which the verifier must go on unlinking. */
  async record(event: AuditEvent): Promise<void> {
    const { clock, log } = this.#host;
    try {
      const time = new Date(clock.nowMs()).toISOString();
      await this.#append(Buffer.from(`${JSON.stringify({ version: AUDIT_VERSION, time, ...event })}\n`));
    } catch (error) {
      log.warn({ err: error, ...event }, 'could not write to the audit log');
    }
  }

  async #append(line: Buffer): Promise<void> {
    const { fs } = this.#host;
    const path = join(this.#directory, 'audit.log');
    let sizeBytes = (await fs.size(path)) ?? 0;
    if (sizeBytes > 0 && sizeBytes + line.length >= this.#limitBytes) {
      await fs.rename(path, `${path}.1`);
      sizeBytes = 0;
    }
    await withFile(fs, path, sizeBytes > 0 ? 'write' : 'create', async (file) => {
      const last = Buffer.of(NEWLINE);
      if (sizeBytes > 0) await file.read(last, sizeBytes - 1);
      // A line that a crash tore is ended, so that it does not spoil this one.
      await file.write(last[0] === NEWLINE ? [line] : [Buffer.of(NEWLINE), line], sizeBytes);
      await file.sync();
    });
    if (sizeBytes === 0) await fs.syncDirectory(this.#directory);
  }
}
