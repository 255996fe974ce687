// Makes the disk of a real process slow or read-only, beneath the product's own code. The kernel would not
// remount a file system as read-only while files on it are open for writing.

import fs from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';

/** `faultOf` is asked before each call that changes something. */
export async function injectDiskFaults(faultOf) {
  const refuseIfReadOnly = (call, path) => {
    if (!faultOf()?.readOnly) return;
    const where = typeof path === 'string' ? ` '${path}'` : '';
    throw Object.assign(new Error(`EROFS: read-only file system, ${call}${where}`), { code: 'EROFS' });
  };
  const intercept = (owner, call, before) => {
    const real = owner[call];
    owner[call] = async function (...parameters) {
      await before(...parameters);
      return real.apply(this, parameters);
    };
  };

  const sample = await fs.open(process.execPath);
  const handles = Object.getPrototypeOf(sample);
  await sample.close();
  intercept(handles, 'writev', async () => {
    refuseIfReadOnly('write');
    const delayMs = faultOf()?.writeDelayMs;
    if (delayMs) await sleep(delayMs);
  });
  intercept(handles, 'truncate', () => refuseIfReadOnly('ftruncate'));
  intercept(fs, 'open', (path, flags = 'r') => flags !== 'r' && refuseIfReadOnly('open', path));
  for (const call of ['rename', 'rm']) intercept(fs, call, (path) => refuseIfReadOnly(call, path));
  syncBuiltinESMExports();
}
