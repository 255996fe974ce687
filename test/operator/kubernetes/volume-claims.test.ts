import { expect, it } from 'vitest';
import { parseKubernetesQuantity } from '../../../common/units/quantity.js';
import { growClaims } from '../../../operator/kubernetes/volume-claims.js';
import { recordedApi, resourceOf } from './fixtures.js';

const GI = 2 ** 30;
const OURS = { 'piecestore.dev/cluster': 'demo' };
const claimOf = (request, capacity, status = {}, metadata = {}) => ({
  metadata: { name: 'data-demo-0', labels: OURS, ...metadata },
  spec: { resources: { requests: { storage: request } } },
  status: { capacity: { storage: capacity }, ...status },
});

async function grow(sizeBytes, ...items) {
  const api = recordedApi({ persistentvolumeclaims: { items } });
  const growing = await growClaims(api, resourceOf(), 1, sizeBytes);
  return {
    growing: growing.length,
    patches: api.writes.map(({ body }) => body.spec?.resources.requests.storage ?? body.metadata.labels),
  };
}

it('a size that the storage refused is not counted as grown, and can be taken back', async () => {
  const refused = claimOf('100Ti', '10Gi', {
    allocatedResourceStatuses: { storage: 'ControllerResizeInfeasible' },
  });
  await expect(grow(100 * 1024 * GI, refused)).rejects.toThrow(/cannot grow to 100Ti.*back to 10Gi/);
  expect(await grow(100 * GI, refused)).toEqual({ growing: 1, patches: ['100Gi'] });
  expect(await grow(10 * GI, refused)).toEqual({ growing: 0, patches: [] });
});

it('what the storage added by rounding up is no reason to refuse a size', async () => {
  expect(await grow(GI, claimOf('1Gi', '4Gi'))).toEqual({ growing: 0, patches: [] });
  await expect(grow(GI, claimOf('2Gi', '4Gi'))).rejects.toThrow('set storage.size to 2Gi or more');
});

it("a claim without our labels is labelled and grown, and another cluster's is left alone", async () => {
  const claims = ['data-demo-0', 'data-demo-1-0'].map((name) =>
    claimOf('1Gi', '1Gi', {}, { name, labels: {} }),
  );
  expect(await grow(2 * GI, ...claims)).toEqual({ growing: 1, patches: [OURS, '2Gi'] });
});

it.each([
  ['1319413953331200m', 1319413953332],
  ['1.5Gi', 1.5 * GI],
  ['12e9', 12e9],
  ['1E3', 1000],
  ['1E', 1e18],
  ['1Ei', 2 ** 60],
  ['+.5k', 500],
  ['100n', 1],
  [0, 0],
])('the quantity %s is %d bytes', (quantity, bytes) => expect(parseKubernetesQuantity(quantity)).toBe(bytes));
