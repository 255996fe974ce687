import { expect, test } from 'vitest';
import { MAX_FEATURE_LEVEL } from '../../../common/feature-level.js';
import { sharedNode } from './test-node.js';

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
