import { Random } from './random.js';
import type { SimulatedDisk } from './simulated-file-system.js';

/**
 * Cuts the power just before the work's so-manyth change to the disk: a cut before a read leaves the disk as one
 * before the next change does. Returns false if the work ended first.
 */
export async function cutPowerDuring(disk: SimulatedDisk, change: number, work: () => Promise<unknown>) {
  const random = new Random(change);
  let changes = 0;
  const cut = new Promise<void>((resolve) => {
    disk.before = (operation) => {
      if (operation === 'read' || operation === 'open' || ++changes !== change) return;
      disk.cutPower(random.chance(0.3) ? undefined : random);
      resolve();
    };
  });
  const working = work().catch((error) => {
    if (changes < change) throw error;
  });
  await Promise.race([cut, working]);
  disk.before = () => undefined;
  return changes >= change;
}
