// Fails or holds back what this node sends on a link that the test has cut: see links.ts.

import { existsSync, readFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { dirname, join } from 'node:path';

const CUTS = join(dirname(process.env.TEST_CONTROLS), 'cuts.json');
const name = process.argv.find((word) => word.startsWith('--name='))?.slice('--name='.length);

/** Reads the file each time, so that a cut is in force as soon as the test has written it. */
function cutOf({ remotePort, writableLength }) {
  if (!remotePort || !existsSync(CUTS)) return undefined;
  return JSON.parse(readFileSync(CUTS, 'utf8')).find(
    ({ node, port, aboveBytes = -1 }) => node === name && port === remotePort && writableLength > aboveBytes,
  );
}

for (const method of ['_write', '_writev']) {
  const send = Socket.prototype[method];
  Socket.prototype[method] = function sendUnlessCut(...parameters) {
    const cut = this.destroyed ? undefined : cutOf(this);
    if (!cut) send.apply(this, parameters);
    else if (cut.silent) setTimeout(() => sendUnlessCut.apply(this, parameters), 20).unref();
    else parameters.at(-1)(Object.assign(new Error('the link is cut'), { code: 'ECONNRESET' }));
  };
}
