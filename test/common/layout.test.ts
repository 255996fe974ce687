import { createHash } from 'node:crypto';
import { expect, it } from 'vitest';
import { ownersOf, PARTITIONS, withDomains } from '../../common/layout.js';

const tableOf = (topology) =>
  Array.from({ length: PARTITIONS }, (_, partition) => ownersOf(topology, partition));
const placed = (zones: string, replicationFactor: number) =>
  tableOf(withDomains({ nodes: zones.length, replicationFactor }, [...zones]));

it('owners without domains are those of release 0.1.0', () => {
  const tables = [
    [1, 1],
    [3, 3],
    [5, 3],
    [12, 5],
  ].map(([nodes, replicationFactor]) => tableOf({ nodes, replicationFactor }));
  expect(createHash('sha256').update(JSON.stringify(tables)).digest('hex')).toBe(
    '256b8ca2a5477e005b818a44b3e1cf20eaaca702c6396aa6845ca3da1d947510',
  );
});

it.each([
  ['abcabc', 3, 1],
  ['aaabbc', 3, 1],
  ['abcdabcd', 3, 1],
  ['abcabcabc', 5, 2],
  ['aabb', 3, 2],
])('in the domains %s, %i copies have at most %i in one', (zones, copies, most) => {
  for (const owners of placed(zones, copies)) {
    expect(new Set(owners).size).toBe(copies);
    const counts = [...zones].map((zone) => owners.filter((node) => zones[node] === zone).length);
    expect(Math.max(...counts)).toBe(most);
  }
});

it('the nodes of a domain share its copies evenly', () => {
  const owned = placed('abcabc', 3).flat();
  for (let node = 0; node < 6; node++) {
    expect(Math.abs(owned.filter((owner) => owner === node).length / (PARTITIONS / 2) - 1)).toBeLessThan(0.1);
  }
});

it('a new node takes partitions only from its own domain', () => {
  const before = placed('abcabc', 3);
  for (const [partition, owners] of placed('abcabca', 3).entries()) {
    expect([[], [0], [3]]).toContainEqual(before[partition]!.filter((node) => !owners.includes(node)));
  }
});

it.each([
  ['abcd', 3],
  ['aaaa', 3],
  ['aab', 3],
  ['aabb', 1],
])('the domains %s with %i copies are not recorded', (zones, replicationFactor) => {
  expect(withDomains({ nodes: zones.length, replicationFactor }, [...zones])).not.toHaveProperty('domains');
});
