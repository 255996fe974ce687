import { expect, it } from 'vitest';
import { statefulSet } from '../../../operator/kubernetes/objects/stateful-set.js';
import { ClusterSecrets } from '../../../operator/kubernetes/secrets.js';
import { Authority } from '../../node/api/security/certificates.js';
import { recordedApi, resourceOf, secretOf, settings } from './fixtures.js';

const running = resourceOf({}, { layout: { number: 0, current: { nodes: 1, replicationFactor: 1 } } });
const setOf = () => statefulSet(running, settings, { nodes: 1, sizeBytes: 1 });

it.each(['ensureTokens', 'ensureAdmin', 'ensureRedisAddress'])(
  '%s does not make anew a Secret that pods use',
  async (method) => {
    const api = recordedApi();
    await expect(new ClusterSecrets(api, running, setOf())[method]()).rejects.toThrow(
      /has been deleted.*kubectl create secret/,
    );
    expect(api.writes).toEqual([]);
  },
);

it('an upgraded cluster gets its admin Secret, with no owner and no label that Argo CD tracks', async () => {
  const [api, set] = [recordedApi(), setOf()];
  set.spec.template.spec.volumes.pop();
  await new ClusterSecrets(api, running, set).ensureAdmin();
  const { metadata, stringData } = api.writes[0].body;
  expect(Object.keys(stringData)).toEqual(['admin-token', 's3-encryption-key']);
  expect([metadata.name, metadata.ownerReferences, metadata.labels['app.kubernetes.io/instance']]).toEqual([
    'demo-admin',
    undefined,
    undefined,
  ]);
});

it('a certificate needs no ca.crt, but its own key', async () => {
  const [[cert, key], [, otherKey]] = [new Authority().issue('a'), new Authority().issue('a')];
  const check = (cert, key) =>
    new ClusterSecrets(
      recordedApi({ mine: secretOf({ 'tls.crt': cert, 'tls.key': key }) }),
      running,
    ).checkCertificate('mine');
  expect(await check(cert, key)).toMatch(/^9999-12-31T/);
  await expect(check(cert, otherKey)).rejects.toThrow('tls.key is not');
  await expect(check('junk', key)).rejects.toThrow('tls.crt is not');
});
