import { randomInt } from 'node:crypto';
import { createServer, type Server } from 'node:net';

/** Below the ports that kernels hand out by themselves, so that none is taken while its process restarts. */
const FIRST_PORT = 20_000;
const BLOCKS = 290;
const BLOCK_SIZE = 44;

function listen(port: number) {
  return new Promise<Server | undefined>((resolve) => {
    const server = createServer().on('error', () => resolve(undefined));
    server.listen(port, '127.0.0.1', () => resolve(server.unref()));
  });
}

const close = (server: Server | undefined) => new Promise((resolve) => server?.close(resolve) ?? resolve(0));

/** 43 free ports in a row. Holding on to the one after them keeps other test files out of the block. */
export async function reservePorts() {
  for (let attempt = 0; attempt < 200; attempt++) {
    const first = FIRST_PORT + randomInt(BLOCKS) * BLOCK_SIZE;
    const guard = await listen(first + BLOCK_SIZE - 1);
    if (!guard) continue;
    const probes = await Promise.all(Array.from({ length: BLOCK_SIZE - 1 }, (_, i) => listen(first + i)));
    await Promise.all(probes.map(close));
    if (probes.every(Boolean)) return { first, release: () => close(guard) };
    await close(guard);
  }
  throw new Error(`found no ${BLOCK_SIZE} free ports in a row from ${FIRST_PORT}`);
}
