// The tail latency of reads while a node runs a GC job, from its request until it is verified.

import { Pieces } from '../http/pieces.js';
import { startPiecestore } from '../http/servers.js';

const KIB = 1024;
const LONGEST_JOB_SECONDS = 300;

async function setUp(bench) {
  const scale = bench.quick ? 0.02 : 1;
  const node = await startPiecestore(bench, { nodes: 1, gc: { trashDays: 0 } });
  const small = new Pieces(bench, node, 4 * KIB);
  const large = new Pieces(bench, { ...node, path: '/v1/pieces/f%063d' }, 256 * KIB);
  const read = await small.store(10_000 * scale);
  await small.get(read, bench.seconds);

  /** Half of what is written is deleted, so the job has as much to copy as to drop. Gives the deleted bytes. */
  const makeGarbage = async (pieces, count, sizeBytes) => {
    const { first } = await pieces.store(count);
    await pieces.delete({ first, count: count / 2 });
    return (count / 2) * sizeBytes;
  };
  const usedBytes = async () => {
    const { space } = JSON.parse((await node.command('status', '-o', 'json')).stdout).status.nodes[0];
    return space.liveBytes + space.trashBytes + space.deadBytes + space.awaitingUnlinkBytes;
  };

  let keptBytes = read.count * 4 * KIB;
  return {
    async 'during GC'() {
      const deletedBytes =
        (await makeGarbage(small, 10_000 * scale, 4 * KIB)) +
        (await makeGarbage(large, 2000 * scale, 256 * KIB));
      keptBytes += deletedBytes;
      const done = new AbortController();
      const [{ p99Ms }] = await Promise.all([
        small.get(read, LONGEST_JOB_SECONDS, done.signal),
        node.command('compact', '--timeout', `${LONGEST_JOB_SECONDS}s`).finally(() => done.abort()),
      ]);
      if ((await usedBytes()) > keptBytes + deletedBytes / 2) throw new Error('the job freed too little');
      return p99Ms;
    },
    idle: async () => (await small.get(read, bench.seconds)).p99Ms,
  };
}

export const rows = [
  {
    name: 'http-p99-during-gc',
    title: 'p99 of GET, 4 KiB, during a GC job',
    unit: 'ms',
    lowerIsBetter: true,
    targets: { idle: 2 },
    setUp,
  },
];
