// GC collects disowned rows regardless of the policy and the watermark, so a wrong tenure could lose a whole partition.
// The verifier therefore checks tenures against the operator's layout, which the writer keeps on the volume.

import { MAX_FEATURE_LEVEL } from '../../../common/feature-level.js';
import { join } from 'node:path';
import { writerDirectiveSchema } from '../../../common/bus/messages.js';
import { ownersOf, parseNodeName } from '../../../common/layout.js';
import { readDocument } from '../../disk/document.js';
import type { FileSystem } from '../../disk/file-system.js';
import type { PartitionState } from '../../disk/partition-state.js';

const FORMAT = {
  kind: 'writer-directive',
  version: MAX_FEATURE_LEVEL,
  schema: writerDirectiveSchema.pick({ layout: true }),
};

/** The result says why a partition's disowned rows must stay as they are, or undefined if they may go. */
export async function readTenureDoubts(
  fs: FileSystem,
  volume: string,
  node: string,
  { inSync }: PartitionState,
): Promise<(partition: number) => string | undefined> {
  const layout = (await readDocument(fs, join(volume, 'directive'), FORMAT))?.layout;
  const { ordinal } = parseNodeName(node);
  return (partition) => {
    if (!layout || !ownersOf(layout.current, partition).includes(ordinal)) return undefined;
    // A node disowns rows of a partition that it owns only to copy them anew, from another owner.
    if (layout.number === 0 && layout.current.replicationFactor === 1) {
      return 'this node has always been the only owner of its partition';
    }
    return inSync[partition] ? undefined : 'this node owns its partition, and has yet to copy it anew';
  };
}
