// V8 lets the heap grow up to fourfold between full collections, and with it the buffers that it holds. With
// hundreds of uploads that would pass 256 MiB. Holding it back costs speed, so that is done only then.

import { setFlagsFromString } from 'node:v8';

const POLL_MS = 100;
const HELD_GROWTH_PERCENT = 20;

export function holdHeapWhile(isCrowded: () => boolean): void {
  let held = false;
  setInterval(() => {
    if (isCrowded() === held) return;
    held = !held;
    setFlagsFromString(`--heap-growing-percent=${held ? HELD_GROWTH_PERCENT : 0}`);
  }, POLL_MS).unref();
}
