import { expect, test } from 'vitest';
import { MAX_FEATURE_LEVEL } from '../../../common/feature-level.js';
import { ownNode, sharedNode } from './test-node.js';

const node = sharedNode();
const inForce = async () => (await node.writer.report()).directive!;

test('a writer refuses a directive above its feature level, and takes nothing from it', async () => {
  const before = await inForce();
  const featureLevel = MAX_FEATURE_LEVEL + 1;
  const retention = { policy: 'versions = 1', trashDays: 0 };
  await expect(
    node.writer.applyDirective({ ...before, peers: {}, number: before.number + 1, retention, featureLevel }),
  ).rejects.toThrow(`too old for feature level ${featureLevel}`);
  expect(await inForce()).toEqual(before);
});

test('a directive without a level, as an operator of 0.1.0 sends it, does not lower it', async () => {
  const { featureLevel, number, ...rest } = await inForce();
  await node.writer.applyDirective({ ...rest, peers: {}, number: number + 1 });
  expect(await inForce()).toMatchObject({ featureLevel, number: number + 1 });
  expect(await node.status('PUT', '/v1/objects/a', { headers: { 'if-none-match': '*' } })).toBe(201);
});

test('at the first level, names and objects are no larger than release 0.1.0 takes', async () => {
  const old = await ownNode({ featureLevel: 1 });
  expect(await old.status('PUT', `/v1/objects/${'z'.repeat(1024)}`)).toBe(201);
  expect(await old.status('PUT', `/v1/objects/${'z'.repeat(1025)}`)).toBe(400);
  expect(
    await old.status('PUT', '/v1/objects/a', { headers: { 'content-length': 2 ** 32 }, agent: false }),
  ).toBe(413);
});
