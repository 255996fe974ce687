// V8 lets the heap grow up to fourfold between full collections, and dead buffers pile up meanwhile. With hundreds of
// uploads the process would exceed 256 MiB. Limiting the growth costs speed, so it is done only under memory
// pressure.

import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { Coordinator } from '../replication/coordinator/coordinator.js';

/** The limit stays this long after the pressure ends, since setting it again costs a full collection. */
const HOLD_MS = 10_000;

export function limitHeapUnderPressure(coordinator: Coordinator): void {
  let timer: NodeJS.Timeout | undefined;
  const liftLimit = (): void => {
    if (coordinator.underMemoryPressure) return void timer?.refresh();
    timer = undefined;
    setFlagsFromString('--heap-growing-percent=0');
  };
  coordinator.onMemoryPressure = () => {
    if (timer) return void timer.refresh();
    limitHeapGrowth();
    timer = setTimeout(liftLimit, HOLD_MS).unref();
  };
}

/** V8 recomputes its heap limit only in a full collection, so this forces one. */
function limitHeapGrowth(): void {
  setFlagsFromString('--heap-growing-percent=10');
  setFlagsFromString('--expose-gc');
  (runInNewContext('gc') as () => void)();
}
