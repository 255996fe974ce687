// This checkout beside the first release, under 32 connections of wrk. Every put has a name of its own.

import { buildRelease, RELEASE } from '../../support/releases-build.js';
import { Pieces } from '../http/pieces.js';
import { MAIN, startPiecestore } from '../http/servers.js';

const SIZE_BYTES = 4096;
const STORED = 2000;
const WARM_UP_SECONDS = 2;
const PEER = `release ${RELEASE}`;

/** Each readies one server and gives its load, which takes a number of seconds. */
const LOADS = {
  PUT: (_bench, pieces) => (seconds) => pieces.put(seconds),
  async GET(bench, pieces) {
    const range = await pieces.store(bench.quick ? 100 : STORED);
    return (seconds) => pieces.get(range, seconds);
  },
};

function row(verb, space, nodes) {
  return {
    name: `release-${verb.toLowerCase()}-${space}-${nodes}`,
    title: `${verb} of ${space}, ${nodes === 1 ? 'one node' : 'three copies'}, 4 KiB`,
    unit: 'requests/s',
    targets: { [PEER]: 0.9 },
    async setUp(bench) {
      const measures = {};
      for (const [name, main] of Object.entries({ piecestore: MAIN, [PEER]: await buildRelease() })) {
        const { origin } = await startPiecestore(bench, { nodes }, main);
        const load = await LOADS[verb](
          bench,
          new Pieces(bench, { origin, path: `/v1/${space}/%064d` }, SIZE_BYTES),
        );
        if (!bench.quick) await load(WARM_UP_SECONDS);
        measures[name] = async () => (await load(bench.seconds)).perSecond;
      }
      return measures;
    },
  };
}

export const rows = [1, 3].flatMap((nodes) =>
  ['objects', 'pieces'].flatMap((space) => Object.keys(LOADS).map((verb) => row(verb, space, nodes))),
);
