// Pods of a test's own, which meet the restricted level.

import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { CONTAINER_SECURITY, podDefaults } from '../../../operator/kubernetes/objects/pod-defaults.js';
import { apply, kubectl, OPERATOR_CHART } from './tools.js';

/** It also has busybox. */
export const REDIS_IMAGE = parse(readFileSync(`${OPERATOR_CHART}/values.yaml`, 'utf8')).redis.image;

/** Runs the command, in the Redis image unless `container` names another. */
export async function runPod(namespace: string, name: string, command: string[], container = {}) {
  const containers = [
    { name, image: REDIS_IMAGE, command, securityContext: CONTAINER_SECURITY, ...container },
  ];
  const spec = { ...podDefaults({}), containers, terminationGracePeriodSeconds: 1 };
  await apply({ apiVersion: 'v1', kind: 'Pod', metadata: { namespace, name, labels: { run: name } }, spec });
  await kubectl('wait', '-n', namespace, '--for=condition=Ready', `pod/${name}`, '--timeout=5m');
}

export async function canConnect(namespace: string, pod: string, host: string, port: number) {
  const probe = `nc -w 3 ${host} ${port} -e true && echo open || echo closed`;
  return (await kubectl('exec', '-n', namespace, pod, '--', 'sh', '-c', probe)) === 'open\n';
}
