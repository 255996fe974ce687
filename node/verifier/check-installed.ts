// Checks from the volume that compactions were installed as their receipts say. The `released` mark is only the
// writer's word for that, and a manifest that lacks an output has lost whatever the inputs held.

import { join } from 'node:path';
import { DamageError } from '../disk/errors.js';
import type { Host } from '../disk/host.js';
import type { Receipt, ReceiptKind } from '../receipts/receipt.js';
import { type Engine, engineOf, type ReceiptFiles, type ReceiptFolder } from '../receipts/receipt-folder.js';
import type { EngineChecks } from './check-context.js';

interface VolumeLocation {
  host: Host;
  volume: string;
  folder: ReceiptFolder;
  highestRemoved: number;
}

interface UninstalledOutput {
  entry: ReceiptFiles;
  kind: ReceiptKind;
  output: string;
}

/** The inputs of every receipt that was not discarded. `complete` is false if a receipt is damaged. */
export async function replacedFiles(
  folder: ReceiptFolder,
): Promise<{ paths: Set<string>; complete: boolean }> {
  const replaced = { paths: new Set<string>(), complete: true };
  for (const { number, parts } of await folder.list()) {
    if (!parts.has('receipt') || parts.has('discarded')) continue;
    const receipt = await readUnlessDamaged(folder, number);
    for (const path of receipt?.inputs ?? []) replaced.paths.add(path);
    if (!receipt) replaced.complete = false;
  }
  return replaced;
}

/** Of the accepted receipts that have taken effect, those with an output that is neither in use nor replaced. */
export async function findUninstalledOutputs(
  accepted: ReceiptFiles[],
  engines: Partial<Record<Engine, EngineChecks>>,
  place: VolumeLocation,
): Promise<UninstalledOutput[]> {
  // A writer that fails to sync a manifest puts the old one back, so what is found once is looked for again.
  const suspects = (await search(accepted, engines, place)).map(({ entry }) => entry);
  return search(suspects, engines, place);
}

async function search(
  accepted: ReceiptFiles[],
  engines: Partial<Record<Engine, EngineChecks>>,
  { host, volume, folder, highestRemoved }: VolumeLocation,
): Promise<UninstalledOutput[]> {
  const states = new Map<Engine, { inUse: Set<string>; replaced?: Set<string> }>();
  const uninstalled: UninstalledOutput[] = [];
  for (const entry of accepted) {
    // A damaged receipt is rejected when its inputs are to be unlinked.
    const receipt = await readUnlessDamaged(folder, entry.number);
    const checks = receipt && engines[engineOf(receipt.kind)];
    if (!receipt || !checks) continue;
    const { number, kind, inputs, outputs } = receipt;
    const state = states.get(engineOf(kind)) ?? { inUse: await checks.filesInUse(host, volume) };
    states.set(engineOf(kind), state);
    const tookEffect = entry.parts.has('released') || inputs.some((input) => !state.inUse.has(input));
    for (const output of tookEffect ? outputs.filter((path) => !state.inUse.has(path)) : []) {
      // Read after the manifest, because a receipt is filed before its inputs leave that.
      state.replaced ??= (await replacedFiles(folder)).paths;
      if (state.replaced.has(output)) continue;
      // A reader can delay this receipt until a later one has replaced its output and been removed. The output was
      // installed in that case, because this check runs before every unlinking.
      if (highestRemoved > number && (await host.fs.size(join(volume, output))) === undefined) continue;
      if (!(await folder.has(number, 'discarded'))) uninstalled.push({ entry, kind, output });
      break;
    }
  }
  return uninstalled;
}

async function readUnlessDamaged(folder: ReceiptFolder, number: number): Promise<Receipt | undefined> {
  try {
    return await folder.read(number);
  } catch (error) {
    if (error instanceof DamageError) return undefined;
    throw error;
  }
}
