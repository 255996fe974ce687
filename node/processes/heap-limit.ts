// V8 lets the heap grow up to fourfold between full collections, and with it the buffers that it holds. With
// hundreds of uploads that would pass 256 MiB. Holding it back costs speed, so that is done only then.

import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { Coordinator } from '../replication/coordinator/coordinator.js';

/** After the pressure has gone, so that one that comes and goes costs few collections. */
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

/** The limit is set anew only by a full collection. */
function limitHeapGrowth(): void {
  setFlagsFromString('--heap-growing-percent=10');
  setFlagsFromString('--expose-gc');
  (runInNewContext('gc') as () => void)();
}
