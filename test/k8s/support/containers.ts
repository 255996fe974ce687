// Signals for containers. Kubernetes only ever stops one gently, and from inside its first process cannot be
// killed, so they come from this machine: to the processes in the cgroup that bears the container's id.

import { readdirSync, readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { eventually } from '../../support/eventually.js';
import { ABSENT_IMAGE, DEADLINE_MS, get, kubectl } from './tools.js';

function cgroupsOf(pid: string) {
  try {
    return readFileSync(`/proc/${pid}/cgroup`, 'utf8');
  } catch {
    return '';
  }
}

/** The process ids of the pod's containers, or of the one named, once they run. */
export function processesOf(namespace: string, pod: string, container?: string) {
  return eventually(async () => {
    const { containerStatuses } = (await get('Pod', namespace, pod)).status;
    const all = readdirSync('/proc').filter((entry) => /^\d+$/.test(entry));
    return containerStatuses
      .filter(({ name }) => name === (container ?? name))
      .flatMap(({ name, containerID }) => {
        const [id] = /[0-9a-f]{64}$/.exec(containerID)!;
        const pids = all.filter((pid) => cgroupsOf(pid).includes(id)).map(Number);
        expect(pids, `the processes of ${pod}'s ${name} on this machine`).not.toEqual([]);
        return pids;
      });
  }, DEADLINE_MS);
}

export function signal(pids: number[], name: NodeJS.Signals) {
  for (const pid of pids) {
    try {
      process.kill(pid, name);
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  }
}

/** Kills the pod's containers, and takes their image away for the time of the work. They must never pull. */
export async function whileKilled<T>(namespace: string, pod: string, work: () => Promise<T>) {
  const { containers } = (await get('Pod', namespace, pod)).spec;
  const setImages = (imageOf) =>
    kubectl(
      'set',
      'image',
      '-n',
      namespace,
      `pod/${pod}`,
      ...containers.map((one) => `${one.name}=${imageOf(one)}`),
    );
  const pids = await processesOf(namespace, pod);
  // Stopped first, or the change of image would give them the chance to end in good order.
  signal(pids, 'SIGSTOP');
  await setImages(() => ABSENT_IMAGE);
  signal(pids, 'SIGKILL');
  try {
    return await work();
  } finally {
    await setImages(({ image }) => image);
  }
}
