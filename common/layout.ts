// Who owns what. Names hash to partitions, and rendezvous hashing gives each partition its owners, so a
// layout is fully described by the number of nodes and the replication factor. Nodes are known by ordinal.
// Both hashes decide where stored data lives: they can never change.

import { xxh32 } from '@node-rs/xxhash';
import { z } from 'zod';

export const PARTITIONS = 1024;
/** Beyond this a node owns too few partitions for an even spread. */
export const MAX_NODES = 100;

const topologySchema = z.object({
  nodes: z.int().min(1).max(MAX_NODES),
  replicationFactor: z.int().min(1).max(MAX_NODES),
});

/**
 * An even number is a stable layout. An odd number is a change in progress, from `current` to `next`. The following
 * even number makes `next` the current topology, or keeps `current` if the change is cancelled.
 */
export const layoutSchema = z.object({
  number: z.int().min(0),
  current: topologySchema,
  next: topologySchema.optional(),
});

export type Topology = z.infer<typeof topologySchema>;
export type Layout = z.infer<typeof layoutSchema>;

/** The last hash is cached, since one request hashes the same name several times. */
let latest = { name: '', hash: xxh32('') };

/** 32 bits. The top ten are the partition, and repair uses the rest to split a partition into smaller ranges. */
export function hashName(name: string): number {
  if (name !== latest.name) latest = { name, hash: xxh32(name) };
  return latest.hash;
}

export function partitionOf(name: string): number {
  return hashName(name) >>> 22;
}

/** Chosen for its spread: up to 12 nodes and 5 copies, every node is within 10% of the mean. */
const RENDEZVOUS_SEED = 1909;
const tables = new Map<number, number[][]>();

/** The ordinals that own a partition, the most preferred first. */
export function ownersOf({ nodes, replicationFactor }: Topology, partition: number): readonly number[] {
  const key = nodes * (MAX_NODES + 1) + replicationFactor;
  let table = tables.get(key);
  if (!table) {
    table = Array.from({ length: PARTITIONS }, (_, index) => rank(index, nodes).slice(0, replicationFactor));
    tables.set(key, table);
  }
  return table[partition] ?? [];
}

function rank(partition: number, nodes: number): number[] {
  return Array.from({ length: nodes }, (_, node) => ({
    node,
    score: xxh32(`${partition}/${node}`, RENDEZVOUS_SEED),
  }))
    .sort((a, b) => b.score - a.score || a.node - b.node)
    .map(({ node }) => node);
}

export function majorityOf(owners: number): number {
  return Math.floor(owners / 2) + 1;
}

export function nodeName(clusterName: string, ordinal: number): string {
  return `${clusterName}-${ordinal}`;
}

/** Splits `demo-2` into the name of its StoreCluster and its ordinal. */
export function parseNodeName(name: string): { clusterName: string; ordinal: number } {
  const [, clusterName, ordinal] = /^(.+)-(0|[1-9]\d*)$/.exec(name) ?? [];
  if (clusterName === undefined) throw new Error(`a node is named like demo-0, not ${JSON.stringify(name)}`);
  return { clusterName, ordinal: Number(ordinal) };
}
