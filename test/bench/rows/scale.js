// A node with ten million pieces beside one with a million. Loading them takes minutes, so the rows share one
// measurement of each.

import { start } from '../catalog/calls.js';
import { median } from '../runner/measure.js';

const OPENINGS = 15;
const MIB = 2 ** 20;

let measured;

async function loadNode(bench, pieces) {
  const parameters = { volume: bench.directory(), pieces };
  const startOne = () => {
    const child = start('../engine/scale-node.js', parameters);
    bench.defer(() => child.stop());
    return child;
  };
  const [verifier, loader] = [startOne(), startOne()];
  await verifier.call('verify');
  await loader.call('load');
  await loader.stop();
  return { pieces, verifier, startWriter: startOne, openings: [] };
}

async function measureNode({ pieces, verifier, startWriter, openings }) {
  const writer = startWriter();
  await writer.call('openMs');
  const figures = {
    pieces,
    openMs: median(openings),
    servingMiB: await writer.call('servingMiB'),
    collectSeconds: await writer.call('collectSeconds'),
    peakMiB: await writer.call('peakMiB'),
  };
  console.error(figures, `verifier's peak: ${Math.round(await verifier.call('peakMiB'))} MiB`);
  await Promise.all([writer.stop(), verifier.stop()]);
  return figures;
}

async function measureBoth(bench) {
  const pieces = bench.quick ? 50_000 : 1_000_000;
  const [small, large] = [await loadNode(bench, pieces), await loadNode(bench, 10 * pieces)];
  for (let round = 0; round < OPENINGS; round++) {
    for (const { startWriter, openings } of [small, large]) {
      const writer = startWriter();
      openings.push(await writer.call('openMs'));
      await writer.stop();
    }
  }
  return [await measureNode(small), await measureNode(large)];
}

function scaleRow(name, title, unit, contenders, goal) {
  return {
    ...{ name: `scale-${name}`, title, unit, lowerIsBetter: true, rounds: 1, ...goal },
    async setUp(bench) {
      measured ??= await measureBoth(bench);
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
