// Who owns what. Names hash to partitions, and rendezvous hashing gives each partition its owners, so a
// layout is fully described by the number of nodes, the replication factor and the nodes' failure domains. Nodes are
// known by ordinal. Both hashes decide where stored data lives: they can never change.

import { xxh32 } from '@node-rs/xxhash';
import { z } from 'zod';

export const PARTITIONS = 1024;
/** Beyond this a node owns too few partitions for an even spread. */
export const MAX_NODES = 100;

const topologySchema = z.object({
  nodes: z.int().min(1).max(MAX_NODES),
  replicationFactor: z.int().min(1).max(MAX_NODES),
  /** Each node's failure domain, as the lowest ordinal in it. Absent: each node is a domain of its own. */
  domains: z.array(z.int().min(0)).max(MAX_NODES).optional(),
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
/** Domains can be arranged in too many ways to keep a table for each. A process uses two at a time for each cluster. */
const MAX_TABLES = 256;

type OwnerTable = number[][];
const tablesByContent = new Map<string, OwnerTable>();
const tablesByIdentity = new WeakMap<Topology, OwnerTable>();

/** The ordinals that own a partition, the most preferred first. */
export function ownersOf(topology: Topology, partition: number): readonly number[] {
  return (tablesByIdentity.get(topology) ?? tableOf(topology))[partition] ?? [];
}

/** The topology for nodes in these domains, which may have any names. It records them only if they affect the owners. */
export function withDomains({ nodes, replicationFactor }: Topology, names: readonly unknown[]): Topology {
  const distinct = new Set(names).size;
  const matters = distinct > 1 && distinct < nodes && replicationFactor > 1 && replicationFactor < nodes;
  return { nodes, replicationFactor, ...(matters && { domains: names.map((name) => names.indexOf(name)) }) };
}

export function isSameTopology(a: Topology, b: Topology): boolean {
  return keyOf(a) === keyOf(b);
}

function keyOf({ nodes, replicationFactor, domains = [] }: Topology): string {
  return `${nodes}/${replicationFactor}/${domains.join()}`;
}

function tableOf(topology: Topology): OwnerTable {
  const key = keyOf(topology);
  const table =
    tablesByContent.get(key) ??
    Array.from({ length: PARTITIONS }, (_, partition) => choose(rank(partition, topology.nodes), topology));
  if (tablesByContent.size >= MAX_TABLES) tablesByContent.clear();
  tablesByContent.set(key, table);
  tablesByIdentity.set(topology, table);
  return table;
}

/** Takes the best node of each domain, then the second best of each, and so on until there are enough. */
function choose(ranked: number[], { replicationFactor, domains }: Topology): number[] {
  const seen = new Map<number, number>();
  const placed = ranked.map((node) => {
    const domain = domains?.[node] ?? node;
    const placeInDomain = seen.get(domain) ?? 0;
    seen.set(domain, placeInDomain + 1);
    return { node, placeInDomain };
  });
  // The sort is stable, so nodes with the same place keep their rank.
  placed.sort((a, b) => a.placeInDomain - b.placeInDomain);
  return placed.slice(0, replicationFactor).map(({ node }) => node);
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
