// A write at feature level 1, where owners make no promises. It reads the newest row and sends one above it. Of two
// racing writes both may succeed, and the higher version wins.

import { partitionOf } from '../../common/layout.js';
import { type Address, makeVersion, type Row, versionMicros } from '../catalog/row.js';
import { isRefusal } from './calls.js';
import { type Change, type Outcome, rowOf } from './change.js';
import type { Finding } from './finding.js';
import { transferDeadlineMs } from './outgoing-blob.js';
import type { Parts } from './parts.js';
import type { QuorumRows } from './quorum-rows.js';
import { poll, quorumError } from './quorum.js';
import type { Bytes } from './rounds.js';

/** Undefined if the owners have sealed the version, so that it must begin again. */
export async function writeUnordered(
  parts: Parts,
  rows: QuorumRows,
  address: Address,
  change: Change,
): Promise<Outcome | undefined> {
  const { host } = parts;
  const finding = await rows.find(address);
  // A delete that finds a tombstone on too few owners writes another, so that its answer is durable.
  const draft = (await change.decide(finding)) ?? (finding.held ? undefined : change.fence?.(finding));
  if (!draft) return { finding };
  const nowMs = host.clock.nowMs();
  // Skip one version. A restore writes at newest + 1, so a client's write that races with it always sorts higher,
  // even if this node's clock is slow.
  const micros = Math.max(Math.floor(nowMs) * 1000, lowestNextMicros(finding) + 1);
  const row = rowOf(
    draft,
    change.unorderedVersion?.(finding) ?? makeVersion(micros, host.randomBytes(5)),
    nowMs,
  );
  return (await send(parts, rows, row, (await change.bytes?.(row)) ?? {}))
    ? { finding, written: row }
    : undefined;
}

/** Above the newest row whatever the clocks say, and above what the owners have sealed. */
export function lowestNextMicros({ row, sealMicros }: Pick<Finding, 'row' | 'sealMicros'>): number {
  return Math.max(row ? versionMicros(row.version) : 0, sealMicros) + 1;
}

function send(
  { host, peers }: Parts,
  rows: QuorumRows,
  row: Row,
  { payload, holders = [] }: Bytes,
): Promise<boolean> {
  const partition = partitionOf(row.name);
  const options = { deadlineMs: transferDeadlineMs(row) };
  let vouched = false;
  return rows.persistently(async (placement) => {
    for (;;) {
      const args = { row, vouched, holders: [...holders], payload };
      const { reached, answers, failures } = await poll(host.clock, {
        nodes: placement.writers(partition),
        ask: (node) => peers.call(placement, node, 'write', args, options),
        enough: (answers) => placement.isWriteQuorum(partition, answers),
      });
      if (reached) return true;
      if (![...failures.values()].some((error) => isRefusal(error, 'sealed'))) {
        throw quorumError(placement, 'A write needs a majority of its owners', failures);
      }
      // The seal came between two owners. Repair would spread this row, so a second one would be a duplicate.
      if (vouched || ![...answers.values()].some(({ vouches }) => vouches)) return false;
      vouched = true;
    }
  });
}
