import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { loadKubeconfig } from '../../../../operator/kubernetes/api/kubeconfig.js';
import { temporaryDirectory } from '../../../support/temporary-directory.js';

function fileOf(name: string, currentContext = name) {
  const path = join(temporaryDirectory(), name);
  const config = {
    apiVersion: 'v1',
    'current-context': currentContext,
    clusters: [{ name, cluster: { server: `https://${name}.invalid` } }],
    users: [{ name: 'me', user: { token: name } }],
    contexts: [{ name, context: { cluster: name, user: 'me' } }],
  };
  writeFileSync(path, JSON.stringify(config));
  return path;
}

function chosen(choice: object, ...paths: string[]) {
  const config = loadKubeconfig(choice, paths.join(':'));
  return [config.getCurrentCluster()?.name, config.getCurrentUser()?.token];
}

it('the first file that has a context or a name wins, and a missing or empty one is passed over', () => {
  const empty = join(temporaryDirectory(), 'empty');
  writeFileSync(empty, '');
  expect(chosen({}, `${empty}-missing`, empty, fileOf('staging'), fileOf('prod'))).toEqual([
    'staging',
    'staging',
  ]);
  expect(chosen({}, fileOf('staging', ''), fileOf('prod'))).toEqual(['prod', 'staging']);
});

it('--context and --kubeconfig win over the environment, and must exist', () => {
  const [staging, prod] = [fileOf('staging'), fileOf('prod')];
  expect(chosen({ context: 'prod' }, staging, prod)[0]).toBe('prod');
  expect(chosen({ kubeconfig: prod }, staging)).toEqual(['prod', 'prod']);
  expect(() => chosen({ context: 'dev' }, staging)).toThrow('there is no context dev');
  expect(() => chosen({ kubeconfig: `${prod}-missing` }, staging)).toThrow('cannot read the kubeconfig');
});
