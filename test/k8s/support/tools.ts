// The programs that a user would run, and a cheaper way than kubectl to look at objects again and again.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { connect } from '../../../operator/kubernetes/api/client.js';
import { collectionPath, type Kind, objectPath } from '../../../operator/kubernetes/api/paths.js';

if (!process.env.KUBECONFIG || process.env.KUBECONFIG !== process.env.PIECESTORE_TEST_KUBECONFIG) {
  throw new Error('These tests never use the ambient kubeconfig: run them with `npm run test:k8s`.');
}

export const REPOSITORY = 'localhost/piecestore';
export const IMAGE = `${REPOSITORY}:test`;
/** The same image under another name. */
export const NEXT_IMAGE = `${REPOSITORY}:test-next`;
export const ABSENT_IMAGE = `${REPOSITORY}:absent`;
export const RCLONE_IMAGE = 'localhost/rclone:test';
export const OPERATOR_CHART = 'charts/piecestore-operator';
export const CLUSTER_CHART = 'charts/piecestore-cluster';
/** On all that the tests make outside a namespace, so that the next run can clear what a killed one left. */
export const TEST_LABELS = { 'piecestore.test/made': 'true' };
/** Only bounds a test that would hang. */
export const DEADLINE_MS = 400_000;

export const api = connect();

/** Resolves to what the program printed. If it fails, the error holds that too. */
export async function run(
  program: string,
  words: string[],
  { input = '', cwd = '.', env = {}, signal = undefined } = {},
) {
  const child = spawn(program, words, { cwd, signal, env: { ...process.env, ...env }, timeout: DEADLINE_MS });
  child.stdin.on('error', () => undefined).end(input);
  const [stdout, stderr, [code]] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, 'close'),
  ]);
  if (code !== 0) throw new Error(`${program} ${words.join(' ')} failed:\n${stdout}${stderr}`);
  return stdout;
}

export const kubectl = (...words: string[]) => run('kubectl', words);
export const helm = (...words: string[]) => run('helm', words);

export function apply(object: object, ...flags: string[]) {
  return run('kubectl', ['apply', '-f', '-', ...flags], { input: JSON.stringify(object) });
}

export function storeCluster(namespace: string, name: string, spec: object) {
  return { apiVersion: 'piecestore.dev/v1alpha1', kind: 'StoreCluster', metadata: { namespace, name }, spec };
}

export async function get(kind: Kind, namespace: string, name: string) {
  const found = await api.get(objectPath(kind, namespace, name));
  if (!found) throw new Error(`there is no ${kind} ${name} in ${namespace}`);
  return found;
}

export async function list(kind: Kind, namespace: string, selector = '') {
  const path = `${collectionPath(kind, namespace)}?labelSelector=${encodeURIComponent(selector)}`;
  return (await api.get(path)).items;
}
