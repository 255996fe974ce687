// Faults that take stored data away: rot, a volume from the past, a full disk and a node that never returns.

import { join } from 'node:path';
import { partitionOf } from '../../common/layout.js';
import type { SimulatedDisk } from '../support/simulated-file-system.js';
import { blobOf, rowsOf } from './audit.js';
import type { Clients, Name } from './clients.js';
import { type SimulatedNode, VOLUME } from './simulated-node.js';

/** Damages every copy that the node has of the content. */
export async function rot({ cluster, harm }: Clients, node: SimulatedNode, name: Name, sha256: string) {
  const others = harm.ownersOf(name.address).filter((owner) => owner !== node);
  const copies = await Promise.all(others.map((owner) => holds(owner, name, sha256).catch(() => false)));
  const steady = !cluster.status?.layout?.next && harm.lostDisks.size === 0;
  const repairable = steady && copies.length > 0 && copies.every(Boolean);
  const mark = name.contents.get(sha256)!.subarray(0, 16);
  let flips = 0;
  for (const [path, bytes] of node.disk.files()) {
    if (!path.includes('/hashstore/')) continue;
    for (let at = bytes.indexOf(mark); at >= 0; at = bytes.indexOf(mark, at), flips++)
      node.disk.flipBit(path, at);
  }
  if (flips === 0) return;
  harm.noteRot(sha256, repairable);
  cluster.world.note(node.name, `${sha256.slice(0, 8)} of ${name.address.name.slice(0, 8)} rots`);
  cluster.world.count(
    repairable ? 'a blob rots, and other owners have it' : 'a blob rots that may be the only copy',
  );
}

async function holds(node: SimulatedNode, { versions }: Name, sha256: string) {
  const blobs = versions.filter((row) => row.sha256 === sha256).flatMap((row) => row.blobs);
  return (await Promise.all(blobs.map(({ key }) => blobOf(node, key)))).every(Boolean);
}

/** Returns whether the node had the bookmark. Its writer reads it only when it starts. */
export function damageBookmark(node: SimulatedNode, bookmark: string) {
  const path = join(VOLUME, bookmark);
  const bytes = node.disk.files().get(path);
  if (!bytes) return false;
  node.disk.flipBit(path, node.world.random.below(bytes.length));
  node.kill('writer');
  return true;
}

/** Until the result is called. */
export function limitDisk({ harm }: Clients, node: SimulatedNode, freeBytes: number) {
  const { disk } = node;
  const { capacityBytes } = disk;
  disk.capacityBytes = disk.usedBytes() + freeBytes;
  harm.lostDisks.add(node);
  harm.everLacking.add(node);
  harm.noteFewerCopies();
  return () => {
    disk.capacityBytes = capacityBytes;
    harm.lostDisks.delete(node);
  };
}

/**
 * Puts a volume back, which counts as losing a disk. Until the node has compared with every other owner, a
 * quorum may miss a write that some other owner lacks; with two copies, any write. The result waits for that.
 */
export async function putBack(clients: Clients, node: SimulatedNode, snapshot: SimulatedDisk) {
  const { cluster, harm, names } = clients;
  const { time } = cluster.world;
  const { nodes, replicationFactor } = cluster.status!.layout!.current;
  const span = { start: time.moment(), end: Infinity };
  harm.lostDisks.add(node);
  harm.noteFewerCopies();
  const before = rowsOf(node).catch(() => undefined);
  const others = cluster.nodes.slice(0, nodes).filter((other) => other !== node);
  const held = await Promise.all(others.map((other) => rowsOf(other).catch(() => [])));
  const own = await before;
  node.swapDisk(snapshot);
  const isStale = (name: string) => {
    const newest = (rows: typeof own) => rows?.find((row) => row.name === name)?.version ?? '';
    const owners = harm.ownersOf({ space: 'object', name });
    const theirs = held.filter((_, index) => owners.includes(others[index]!)).map(newest);
    const shared = own && replicationFactor >= 3 && theirs.every((version) => version >= newest(own));
    return owners.includes(node) && !shared;
  };
  for (const name of names.flatMap(({ address, links }) => [address.name, ...links.map(({ id }) => id)]))
    if (isStale(name)) harm.stale.set(name, [...(harm.stale.get(name) ?? []), span]);
  for (const name of [
    ...clients.keys.map(({ address }) => address.name),
    ...(own ?? []).map(({ name }) => name),
  ])
    if (isStale(name)) harm.stalePartitions.add(partitionOf(name));
  return async () => {
    await time.eventually(() => {
      const { sync, directive } = node.report ?? {};
      const caughtUp = sync?.caughtUpLayout === directive?.layout.number && sync?.waitingFor.length === 0;
      if (node.wanted && !caughtUp) throw new Error(`${node.name} does not catch up from its snapshot`);
    });
    span.end = time.moment();
    harm.lostDisks.delete(node);
  };
}
