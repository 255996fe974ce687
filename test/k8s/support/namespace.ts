// A namespace for one test file, which enforces the restricted Pod Security level.

import { afterAll, afterEach, beforeAll } from 'vitest';
import { eventually } from '../../support/eventually.js';
import { apply, helm, kubectl, list, OPERATOR_CHART, REPOSITORY, TEST_LABELS } from './tools.js';

export function createNamespace(name: string) {
  const labels = { ...TEST_LABELS, 'pod-security.kubernetes.io/enforce': 'restricted' };
  return apply({ apiVersion: 'v1', kind: 'Namespace', metadata: { name, labels } });
}

export function useNamespace(topic: string) {
  const name = `piecestore-test-${topic}`;
  beforeAll(async () => {
    // Two files may both find it missing, and the slower then fails.
    await eventually(() =>
      kubectl('apply', '--server-side', '--force-conflicts', '-f', 'manifests/crd.yaml'),
    );
    await eventually(() => kubectl('wait', '--for=condition=Established', '-f', 'manifests/crd.yaml'));
    await createNamespace(name);
  });
  afterAll(() => kubectl('delete', 'namespace', name, '--wait=false'));
  describeOnFailure(name);
  return name;
}

/** Installs an operator that serves this namespace alone, on its own Role. */
export function installOperator(namespace: string, replicas = 1) {
  const image = `image.repository=${REPOSITORY},image.tag=test,image.pullPolicy=Never`;
  const values = `${image},replicas=${replicas},singleNamespace=true,crd.install=false`;
  return helm('install', 'piecestore', OPERATOR_CHART, '-n', namespace, '--set', values, '--wait');
}

export function describeOnFailure(...namespaces: string[]) {
  afterEach(async ({ task }) => {
    if (task.result?.state !== 'fail') return;
    for (const namespace of namespaces) {
      const show = (...words: string[]) => kubectl('-n', namespace, ...words).catch(String);
      const parts = [await show('get', 'storeclusters,pods', '-o', 'wide')];
      parts.push(await show('get', 'events', '--field-selector=involvedObject.kind=StoreCluster'));
      for (const { metadata } of await list('Pod', namespace, 'app.kubernetes.io/component!=redis')) {
        parts.push(await show('logs', metadata.name, '--all-containers', '--prefix', '--tail=25'));
      }
      console.error(parts.join('\n'));
    }
  });
}
