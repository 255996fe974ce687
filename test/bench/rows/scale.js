// A node with ten million pieces beside one with a million. Loading them takes minutes, so the rows share one
// measurement of each.

import { start } from '../catalog/calls.js';
import { median } from '../runner/measure.js';

const OPENINGS = 7;
const MIB = 2 ** 20;

let measured;

async function measureNode(bench, pieces) {
  const parameters = { volume: bench.directory(), pieces };
  const startOne = () => {
    const child = start('../engine/scale-node.js', parameters);
    bench.defer(() => child.stop());
    return child;
  };
  const verifier = startOne();
  let writer = startOne();
  await verifier.call('verify');
  await writer.call('load');
  const openings = [];
  while (openings.length < OPENINGS) {
    await writer.stop();
    writer = startOne();
    openings.push(await writer.call('openMs'));
  }
  const servingMiB = await writer.call('servingMiB');
  const collectSeconds = await writer.call('collectSeconds');
  const figures = {
    pieces,
    openMs: median(openings),
    servingMiB,
    collectSeconds,
    peakMiB: await writer.call('peakMiB'),
  };
  console.error(figures, `verifier's peak: ${Math.round(await verifier.call('peakMiB'))} MiB`);
  await Promise.all([writer.stop(), verifier.stop()]);
  return figures;
}

function scaleRow(name, title, unit, contenders, goal) {
  return {
    ...{ name: `scale-${name}`, title, unit, lowerIsBetter: true, rounds: 1, ...goal },
    async setUp(bench) {
      const pieces = bench.quick ? 50_000 : 1_000_000;
      measured ??= [await measureNode(bench, pieces), await measureNode(bench, 10 * pieces)];
      return contenders(...measured);
    },
  };
}

const both = (figure) => (small, large) => ({
  'ten times the pieces': () => large[figure],
  base: () => small[figure],
});
const growth = (figure) => (small, large) => ({
  writer: () => ((large[figure] - small[figure]) * MIB) / (large.pieces - small.pieces),
});

export const rows = [
  scaleRow('memory', 'More memory for each further piece, serving', 'bytes', growth('servingMiB'), {
    limit: 16,
  }),
  scaleRow(
    'memory-gc',
    'More memory for each further piece, at the peak of a GC job',
    'bytes',
    growth('peakMiB'),
    { limit: 16 },
  ),
  scaleRow('open', 'Opening both engines and reading a piece', 'ms', both('openMs'), {
    targets: { base: 2 },
  }),
  scaleRow('gc', 'A GC job that drops one piece in a hundred', 's', both('collectSeconds'), {
    targets: { base: 10 },
  }),
];
