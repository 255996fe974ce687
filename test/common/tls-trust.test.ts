import { once } from 'node:events';
import { connect, createServer } from 'node:tls';
import { expect, it, onTestFinished } from 'vitest';
import { trustOf } from '../../common/tls-trust.js';
import { Authority } from '../node/api/security/certificates.js';

async function accepts([cert, key]: string[], own: string, ca?: string) {
  const server = createServer({ cert, key }, (socket) => socket.on('error', () => undefined).end());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const socket = connect({ host: '127.0.0.1', port: server.address().port, ...trustOf(own, ca) });
  onTestFinished(() => void (socket.destroy(), server.close()));
  return once(socket, 'secureConnect').then(
    () => true,
    () => false,
  );
}

const intermediate = new Authority(new Authority());
const [own, renewed] = [intermediate.issue('demo'), intermediate.issue('demo')];

it('ca.crt may be the intermediate that issued the certificate', async () => {
  expect(await accepts(renewed, own[0]!, intermediate.ca)).toBe(true);
});

it('without ca.crt, a node is known by our certificate or by its chain', async () => {
  expect(await accepts(own, own[0]!)).toBe(true);
  expect(await accepts(renewed, own[0] + intermediate.ca)).toBe(true);
});

it('another service of the same authority, or our name from another, is refused', async () => {
  expect(await accepts(intermediate.issue('other'), own[0] + intermediate.ca)).toBe(false);
  expect(await accepts(new Authority().issue('demo'), own[0] + intermediate.ca)).toBe(false);
});
