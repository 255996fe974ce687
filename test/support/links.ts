// Cuts the links between the nodes of a local cluster, which must have been started with `CUTTABLE`.
// Clients and the operator still reach every node.

import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { LocalCluster } from './local-cluster.js';

export const CUTTABLE = { NODE_OPTIONS: `--import=${new URL('links-preload.js', import.meta.url).href}` };

/** Of the calls that one node makes to another. Calls in the other direction go on. */
interface Cut {
  from: number;
  to: number;
  /** The calls wait, and arrive late if the connection lasts. Otherwise the connection breaks. */
  silent?: boolean;
  /** Smaller calls pass. So a write can ask an owner for its newest row, and then fail to send its own. */
  aboveBytes?: number;
}

/** Puts these cuts in the place of any others, at once. With none, every link works again. */
export async function cutLinks(cluster: LocalCluster, cuts: Cut[]) {
  const { nodes } = await cluster.statusWhere(({ nodes }) => cuts.every(({ to }) => nodes[to]?.peerUrl));
  const entries = cuts.map(({ from, to, ...how }) => ({
    node: `${cluster.name}-${from}`,
    port: Number(new URL(nodes[to]!.peerUrl!).port),
    ...how,
  }));
  const path = join(cluster.folder, 'cuts.json');
  writeFileSync(`${path}.new`, JSON.stringify(entries));
  renameSync(`${path}.new`, path);
}

/** Leaves a large write through the node on that node alone: it reaches no other, and no other can fetch it. */
export function strandWrites(cluster: LocalCluster, ordinal: number, others: number[]) {
  const cuts = others.flatMap((other) => [
    { from: ordinal, to: other, aboveBytes: 50_000 },
    { from: other, to: ordinal },
  ]);
  return cutLinks(cluster, cuts);
}
