// Each writer and verifier is a process of its own, so that its memory and CPU time are its alone. It runs with the
// settings that the product gives its own.

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { RUNTIME_ENVIRONMENT } from '../../../dist/operator/local/local-platform.js';

export function start(file, parameters) {
  const child = fork(new URL(file, import.meta.url), [JSON.stringify(parameters)], {
    env: { ...process.env, ...RUNTIME_ENVIRONMENT },
  });
  const exited = once(child, 'exit');
  const answer = async () => {
    const died = exited.then(() => Promise.reject(new Error(`${file} has died`)));
    return (await Promise.race([once(child, 'message'), died]))[0];
  };
  const ready = answer();
  return {
    async call(name, ...values) {
      await ready;
      child.send({ name, values });
      return answer();
    },
    stop: () => (child.kill(), exited),
  };
}

export function serve(calls) {
  const peakMiB = () => process.resourceUsage().maxRSS / 1024;
  process.on('message', async ({ name, values }) =>
    process.send((await { ...calls, peakMiB }[name](...values)) ?? null),
  );
  process.on('disconnect', () => process.exit());
  process.send('ready');
}
