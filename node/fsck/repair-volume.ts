// Repairs what `checkVolume` found, in an order that makes a crash harmless. If rows were lost, it first creates the
// repair marker, which keeps a writer from opening the volume, and marks every partition out of sync. The marker is
// removed only when the rows are back.

import { join } from 'node:path';
import { PARTITIONS } from '../../common/layout.js';
import { Catalog } from '../catalog/catalog.js';
import { repairCatalog } from '../catalog/recovery/inspect.js';
import { withFile } from '../disk/file-system.js';
import { type PartitionState, writePartitions } from '../disk/partition-state.js';
import { HashstoreEngine } from '../hashstore/engine.js';
import { repairHashstore } from '../hashstore/recovery/inspect.js';
import { ReceiptFolder } from '../receipts/receipt-folder.js';
import type { EngineLocation } from '../hashstore/recovery/recover.js';
import { withLedger } from '../receipts/ledger.js';
import { disown } from '../replication/cluster/ownership.js';
import { ALL_PARTITIONS } from '../replication/cluster/partition-set.js';
import { Placement } from '../replication/cluster/placement.js';
import { REPAIR_MARKER } from '../writer/volume.js';
import type { VolumeCheck } from './check-volume.js';
import { type RecoveredRows, recoverLostRows } from './recover-rows.js';
import { repairStateFiles } from './state-files.js';

type Volume = Omit<EngineLocation, 'ledger'>;

/** Returns what became of the rows, if any were lost. */
export async function repairVolume(at: Volume, found: VolumeCheck): Promise<RecoveredRows | undefined> {
  const { host, volume } = at;
  const { fs } = host;
  const lostRows = found.catalog.length > 0;
  const tenures = found.state.partitions?.tenures ?? found.tenures;
  if (lostRows) await withFile(fs, join(volume, REPAIR_MARKER), 'create', () => Promise.resolve());
  if (lostRows || found.state.corruptions.some(({ path }) => path === 'partitions')) {
    await markOutOfSync(at, found, tenures);
  }
  // Removing the scrub's bookmark restarts it, so that it finds the lost blobs and has them fetched from other owners.
  const scrubIsSound = !found.state.corruptions.some(({ path }) => path === 'scrub');
  if (found.missingBlobs.count > 0 && scrubIsSound) await fs.unlink(join(volume, 'scrub'));
  await repairStateFiles(host, volume, found.state);
  await discardVoidReceipts(at);

  const rows = await withLedger(host, volume, async (ledger) => {
    const location = { host, volume, ledger };
    if (found.hashstore.length > 0) await repairHashstore(location);
    if (lostRows) await repairCatalog(location);
    // Opening them also calls off a step that a GC job had staged, which the verifier could only reject now.
    const catalog = await Catalog.open(location);
    try {
      const blobs = await HashstoreEngine.open(location);
      try {
        const latestRestore = found.state.directive?.restore?.number ?? 0;
        const { ordersWrites } = found.state;
        const options = {
          catalog,
          blobs,
          tenures,
          latestRestore,
          soleOwner: isSoleOwner(found),
          ordersWrites,
        };
        return lostRows ? await recoverLostRows(options) : undefined;
      } finally {
        await blobs.close();
      }
    } finally {
      await catalog.close();
    }
  });
  await fs.unlink(join(volume, REPAIR_MARKER));
  await fs.syncDirectory(volume);
  return rows;
}

export function isSoleOwner({ state }: VolumeCheck): boolean {
  return state.directive?.layout.current.replicationFactor === 1;
}

/**
 * Makes the node resync. Below the other owners' watermarks their rows then replace its own, so a tombstone that was
 * lost here resurrects nothing. A sole owner is in sync again as soon as it starts.
 */
function markOutOfSync(
  { host, volume }: Volume,
  { state, highestMicros }: VolumeCheck,
  tenures: number[],
): Promise<void> {
  const partitions: PartitionState = {
    sealMicros: 0,
    // A lost file no longer says which rows were taken under other owners, so none counts as a vote.
    ...(state.partitions ?? (state.ordersWrites && { acceptedAboveMicros: highestMicros })),
    tenures: [...tenures],
    watermarksMicros: Array<number>(PARTITIONS).fill(0),
    confirmedMicros: Array<number>(PARTITIONS).fill(0),
    inSync: Array<boolean>(PARTITIONS).fill(false),
  };
  if (state.directive) {
    // Notes carry no tenure, so recovered rows get the old one. Incrementing it disowns them where the node is no
    // owner.
    const placement = new Placement(state.directive.node, state.directive);
    const foreign = ALL_PARTITIONS.filter(
      (partition) => !placement.writers(partition).includes(placement.self),
    );
    for (const partition of foreign) disown(partitions, partition);
    partitions.layoutNumber ??= placement.number;
  }
  return writePartitions(host.fs, volume, partitions);
}

/** A receipt whose files are all lost would only be rejected, and a rebuilt engine may use their names again. */
async function discardVoidReceipts({ host, volume }: Volume): Promise<void> {
  const folder = new ReceiptFolder(host.fs, volume);
  for (const { number, parts } of await folder.list()) {
    const receipt = await folder.read(number);
    if (!receipt) continue;
    const paths = parts.has('released') ? receipt.inputs : [...receipt.inputs, ...receipt.outputs];
    const sizes = await Promise.all(paths.map((path) => host.fs.size(join(volume, path))));
    if (sizes.every((size) => size === undefined)) await folder.mark(number, 'discarded');
  }
}
