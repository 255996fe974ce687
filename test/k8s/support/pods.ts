// Pods of a test's own, which meet the restricted level.

import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { CONTAINER_SECURITY, podDefaults } from '../../../operator/kubernetes/objects/pod-defaults.js';
import { apply, kubectl, OPERATOR_CHART } from './tools.js';

const { image } = parse(readFileSync(`${OPERATOR_CHART}/values.yaml`, 'utf8')).redis;

/** Runs the command in the Redis image, which also has busybox. */
export async function runPod(namespace: string, name: string, command: string[]) {
  const containers = [{ name, image, command, securityContext: CONTAINER_SECURITY }];
  const spec = { ...podDefaults({}), containers, terminationGracePeriodSeconds: 1 };
  await apply({ apiVersion: 'v1', kind: 'Pod', metadata: { namespace, name, labels: { run: name } }, spec });
  await kubectl('wait', '-n', namespace, '--for=condition=Ready', `pod/${name}`, '--timeout=5m');
}
