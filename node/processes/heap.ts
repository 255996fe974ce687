// V8 lets the heap grow up to fourfold between full collections, and with it the buffers that it holds. With
// hundreds of uploads that would pass 256 MiB. Holding it back costs speed, so that is done only then.

import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const POLL_MS = 50;
/** After the crowd has gone, so that one that comes and goes costs few collections. */
const HOLD_MS = 10_000;

export function holdHeapWhile(isCrowded: () => boolean): void {
  let heldUntilMs: number | undefined;
  setInterval(() => {
    if (isCrowded()) {
      if (heldUntilMs === undefined) hold();
      heldUntilMs = performance.now() + HOLD_MS;
    } else if (heldUntilMs !== undefined && performance.now() > heldUntilMs) {
      heldUntilMs = undefined;
      setFlagsFromString('--heap-growing-percent=0');
    }
  }, POLL_MS).unref();
}

/** The limit is set anew only by a full collection. */
function hold(): void {
  setFlagsFromString('--heap-growing-percent=10');
  setFlagsFromString('--expose-gc');
  (runInNewContext('gc') as () => void)();
}
