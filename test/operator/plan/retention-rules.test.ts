import { expect, it } from 'vitest';
import { featureLevelOf, HISTORY_LEVEL } from '../../../common/feature-level.js';
import { hasRules, retentionOf } from '../../../common/policy/rules.js';
import { randomRules } from '../../support/policies.js';
import { Random } from '../../support/random.js';
import { ModelCluster } from '../model-cluster.js';
import { FIRST_RELEASE } from '../model-node.js';

const PLAIN = { policy: 'versions = 3', trashDays: 7 };
const LOGS = { prefix: 'logs/', policy: 'ttl = 1d' };

const directives = ({ nodes }: ModelCluster) =>
  nodes.flatMap(({ volume }) => [volume.writer ?? [], volume.verifier ?? []].flat());
const retentions = (cluster: ModelCluster) => directives(cluster).map(({ retention }) => retention);
const messages = ({ status }: ModelCluster) => status.conditions.map(({ message }) => message).join('\n');

it('two rules for one prefix stall with their cause, and change nothing', async () => {
  const cluster = await ModelCluster.settled({ nodes: 3, gc: PLAIN });
  cluster.edit((spec) => Object.assign(spec.gc, { rules: [LOGS, LOGS], trashDays: 0 }));
  await cluster.until(() => messages(cluster).includes('spec.gc.rules: there are two rules for "logs/"'));
  expect(cluster.status.gc).toMatchObject(PLAIN);
  expect(retentions(cluster)).toEqual(Array(6).fill(PLAIN));
});

it('rules wait for the feature level, which the status says, and no older process gets them', async () => {
  const cluster = await ModelCluster.settled({ nodes: 3, gc: PLAIN, image: FIRST_RELEASE });
  cluster.invariant = () => {
    const withRules = directives(cluster).filter(({ retention }) => hasRules(retention));
    expect(withRules.filter((directive) => featureLevelOf(directive) < HISTORY_LEVEL)).toEqual([]);
  };
  cluster.edit((spec) => (spec.gc.rules = [LOGS]));
  await cluster.until(() => messages(cluster).includes('feature level 2, which rules by prefix need'));
  expect(cluster.status.gc).toMatchObject(PLAIN);
  cluster.edit((spec) => (spec.image = 'new'));
  await cluster.settle();
  expect(retentions(cluster)).toEqual(Array(6).fill(retentionOf({ ...PLAIN, rules: [LOGS] })));
});

// The model cluster checks at every step that each writer retains what its verifier requires.
it('changes of rules that interrupt each other end with the last', async () => {
  const random = new Random(3);
  const cluster = await ModelCluster.settled({ nodes: 3, gc: PLAIN });
  for (let change = 0; change < 25; change++) {
    cluster.edit((spec) => Object.assign(spec.gc, randomRules(random)));
    let steps = 1 + random.below(6);
    await cluster.until(() => steps-- <= 0);
  }
  await cluster.settle();
  expect(retentions(cluster)).toEqual(Array(6).fill(retentionOf(cluster.resource.spec.gc)));
});
