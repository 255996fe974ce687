// A write's condition, and its line in the access log. The condition is what sees the object that the write replaces.

import type { IncomingHttpHeaders } from 'node:http';
import type { Row } from '../../catalog/rows/row.js';
import { s3VersionIdOf } from '../../catalog/rows/versioning.js';
import type { WriteCheck } from '../../replication/coordinator/write-condition.js';
import { writeCheckOf } from './conditions.js';
import type { S3Exchange } from './exchange.js';

export class LoggedWrite {
  readonly condition: WriteCheck;
  readonly #exchange: S3Exchange;
  #replaced: Row | undefined;

  constructor(exchange: S3Exchange, headers: IncomingHttpHeaders = exchange.headers) {
    const check = writeCheckOf(headers);
    this.#exchange = exchange;
    this.condition = (current) => {
      this.#replaced = current;
      return check?.(current);
    };
  }

  /** A put of a new name takes nothing away, and is not logged. */
  log(written: Row, key = this.#exchange.key): void {
    if (!this.#replaced && !written.deleted) return;
    const { version } = written;
    this.#exchange.logChange({
      key,
      versionId: s3VersionIdOf(written),
      version,
      replacedVersion: this.#replaced?.version,
    });
  }
}
