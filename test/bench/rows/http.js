// A node's HTTP API under 32 connections of wrk. Every server is warmed up first, ours for its compiler's sake.

import { Pieces } from '../http/pieces.js';
import { startBareNode, startNginx, startPiecestore, startSeaweedFS, writeFiles } from '../http/servers.js';

const KIB = 1024;
const WARM_UP_SECONDS = 2;

async function startStores(bench, nodes) {
  return {
    piecestore: await startPiecestore(bench, { nodes }),
    SeaweedFS: await startSeaweedFS(bench, nodes),
  };
}

/** `prepare` readies one server and gives its load, which takes a number of seconds. */
async function contenders(bench, servers, sizeBytes, prepare) {
  const measures = {};
  for (const [name, server] of Object.entries(servers)) {
    const load = await prepare(new Pieces(bench, server, sizeBytes));
    if (!bench.quick) await load(WARM_UP_SECONDS);
    measures[name] = async () => (await load(bench.seconds)).perSecond;
  }
  return measures;
}

function heading(verb, nodes, sizeKiB) {
  return {
    name: `${nodes === 1 ? 'http' : 'replicas'}-${verb.toLowerCase()}-${sizeKiB}k`,
    title: `${verb === 'PUT' ? 'Durable' : 'HTTP'} ${verb}, ${nodes === 1 ? 'one node' : 'three copies'}, ${sizeKiB} KiB`,
    unit: 'requests/s',
    chart: true,
  };
}

function getRow(nodes, sizeKiB, pieceCount, targets) {
  return {
    ...heading('GET', nodes, sizeKiB),
    targets,
    async setUp(bench) {
      const count = bench.quick ? 100 : pieceCount;
      const servers = await startStores(bench, nodes);
      if (nodes === 1) {
        const files = writeFiles(bench, count, sizeKiB * KIB);
        servers['bare node:http'] = await startBareNode(bench, files);
        servers.nginx = await startNginx(bench, files);
      }
      return contenders(bench, servers, sizeKiB * KIB, async (pieces) => {
        const range = await pieces.store(count);
        return (seconds) => pieces.get(range, seconds);
      });
    },
  };
}

function putRow(nodes, sizeKiB, targets) {
  return {
    ...heading('PUT', nodes, sizeKiB),
    targets,
    async setUp(bench) {
      const servers = await startStores(bench, nodes);
      return contenders(bench, servers, sizeKiB * KIB, (pieces) => (seconds) => pieces.put(seconds));
    },
  };
}

export const rows = [
  getRow(1, 4, 10_000, { SeaweedFS: 1, 'bare node:http': 0.75 }),
  getRow(1, 256, 1000, { SeaweedFS: 1, 'bare node:http': 0.75 }),
  putRow(1, 4, { SeaweedFS: 1.5 }),
  putRow(1, 256, { SeaweedFS: 1 }),
  getRow(3, 4, 10_000, { SeaweedFS: 0.5 }),
  putRow(3, 4, { SeaweedFS: 1 }),
];
