import { expect, it } from 'vitest';
import { ApiError } from '../../../operator/kubernetes/api/client.js';
import { PodZones } from '../../../operator/kubernetes/pod-zones.js';
import { recordedApi } from './fixtures.js';

const forbidden = new ApiError(403, 'no');

it.each([
  ['the host itself, with no access to Nodes', undefined, forbidden, {}, { zone: 'host' }],
  ['the label of its Node', 'rack', { metadata: { labels: { rack: 'a' } } }, {}, { zone: 'a' }],
  ['its own label, with no access to Nodes', 'rack', forbidden, { rack: 'b' }, { zone: 'b' }],
  [
    'a problem if neither can be read',
    'rack',
    forbidden,
    {},
    { zoneProblem: expect.stringContaining('get on nodes') },
  ],
  [
    'a problem if the Node lacks the label',
    'rack',
    {},
    {},
    { zoneProblem: expect.stringContaining('no label rack') },
  ],
  ['unknown while the API fails', 'rack', new ApiError(500, 'down'), {}, {}],
])("a pod's domain is %s", async (_, key, node, labels, expected) => {
  const zones = new PodZones(recordedApi({ '/nodes/host': node }));
  expect(await zones.of({ metadata: { labels }, spec: { nodeName: 'host' } }, key)).toEqual(expected);
});
