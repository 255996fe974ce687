// A piece is write-once: the same bytes again keep the longer life, and other bytes are a conflict.

import type { Clock } from '../../../common/async/clock.js';
import { contentIdOf, type Row, type RowAddress } from '../../catalog/rows/row.js';
import { asClientsSee } from '../../catalog/rows/version-chain.js';
import { RequestError } from '../errors.js';
import type { Change } from './change.js';
import type { PutOptions } from './object-writes.js';
import type { Proposer } from './proposer.js';
import { type QuorumRead, visibleOf } from './quorum-read.js';
import type { Upload } from './upload.js';

const FENCE: Change = { decide: () => undefined, fences: true };

export async function putPiece(
  { proposer, clock }: { proposer: Proposer; clock: Clock },
  address: RowAddress,
  upload: Upload,
  options: PutOptions,
): Promise<{ row: Row; created: boolean }> {
  const visible = (quorumRead: QuorumRead): Row | undefined => visibleOf(quorumRead, clock.nowMs());
  const { expiresAtMs, metadata = {} } = options;
  const outlives = (piece: Row): boolean => (piece.expiresAtMs ?? Infinity) >= (expiresAtMs ?? Infinity);
  const needsNoWrite = (piece: Row, { held, damaged }: QuorumRead): boolean =>
    outlives(piece) && held && !damaged;
  // A blob's expiry is fixed with its first chunk, so it must be known before a large one is sent on.
  let blobExpiresAtMs: number | undefined = Infinity;
  if (!upload.ended) {
    let before = await proposer.read(address);
    if (visible(before)) before = (await proposer.update(address, FENCE)).quorumRead;
    const piece = visible(before);
    if (piece && needsNoWrite(piece, before)) {
      await upload.discard();
      expectSameBytes(piece, upload);
      return { row: asClientsSee(piece), created: false };
    }
    blobExpiresAtMs = piece && outlives(piece) ? piece.expiresAtMs : expiresAtMs;
    await upload.stream(blobExpiresAtMs);
  }
  // The attempt that wins need not be the last that was decided.
  const creations = new Set<string>();
  let absent = true;
  const { quorumRead, written } = await proposer.update(address, {
    decide: (quorumRead) => {
      const piece = visible(quorumRead);
      absent = !piece;
      if (!piece) return upload.draft(expiresAtMs, metadata);
      expectSameBytes(piece, upload);
      const life = outlives(piece) ? piece.expiresAtMs : expiresAtMs;
      if (needsNoWrite(piece, quorumRead) || (life ?? Infinity) > (blobExpiresAtMs ?? Infinity)) {
        return undefined;
      }
      return upload.draft(life, { ...metadata, contentId: contentIdOf(piece) });
    },
    bytes(row) {
      if (absent) creations.add(row.version);
      return upload.commit(row);
    },
    fences: true,
  });
  const created = written !== undefined && creations.has(written.version);
  return { row: written ?? asClientsSee(quorumRead.row!), created };
}

function expectSameBytes(piece: Row, { sha256 }: Upload): void {
  if (piece.sha256 === sha256) return;
  throw new RequestError(
    'conflict',
    'That key holds other bytes. Use another key, or delete the piece first.',
  );
}
