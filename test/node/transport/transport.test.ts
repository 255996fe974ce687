import { randomBytes } from 'node:crypto';
import { connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { AccessControl } from '../../../node/api/security/access-control.js';
import { Certificates } from '../../../node/api/security/certificates.js';
import { Tokens } from '../../../node/api/security/tokens.js';
import { listen } from '../../../node/processes/lifecycle.js';
import { MAX_PAYLOAD_BYTES, type Packet } from '../../../node/replication/cluster/network.js';
import { PEER_PATH, PEER_PROTOCOL } from '../../../node/transport/frames.js';
import { PeerClient } from '../../../node/transport/peer-client.js';
import { PeerServer } from '../../../node/transport/peer-server.js';
import { eventually } from '../../support/eventually.js';
import { ask, wire } from '../api/checked-client.js';
import { Authority } from '../api/security/certificates.js';
import { recordingLog } from '../api/test-node.js';

const QUICK = { pingMs: 20, silenceMs: 400 };
const LONG_MS = 60_000;
const HELLO = { message: 'hello' };
const UPGRADE = { connection: 'Upgrade', upgrade: PEER_PROTOCOL };
const echo = (packet: Packet) => Promise.resolve(packet);
const never = () => new Promise<Packet>(() => undefined);

function secured(cluster = 'cluster', tls?: string[], clock?: () => number) {
  const [tokens, certificates] = [new Tokens(clock), tls && new Certificates()];
  tokens.replace(['read', 'write', cluster]);
  certificates?.replace(tls!);
  return new AccessControl(tokens, certificates);
}

async function peer(
  answer = echo,
  { security = secured(), timing = undefined as typeof QUICK | undefined, port = 0, host = '127.0.0.1' } = {},
) {
  const log = recordingLog();
  const server = new PeerServer(security, log, timing);
  const sockets: Socket[] = [];
  server.answer = answer;
  server.server.on('connection', (socket) => sockets.push(socket));
  port = await listen(server.server, host, port, log);
  const kill = () => (sockets.forEach((socket) => socket.destroy()), server.close());
  onTestFinished(kill);
  return { url: `${security.scheme}://${host}:${port}`, port, server, sockets, log, kill };
}

function caller(options: Partial<ConstructorParameters<typeof PeerClient>[0]> = {}) {
  const network = new PeerClient({ security: secured(), log: recordingLog(), ...options });
  onTestFinished(() => network.close());
  return network;
}

/** A relay whose connections can be made to carry nothing while they stay open, as with a paused process. */
async function relay(port: number) {
  const state = { url: '', frozen: false };
  const server = createServer((near) => {
    const far = connect(port, '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      from
        .on('data', (chunk) => state.frozen || to.write(chunk))
        .on('error', () => undefined)
        .on('close', () => to.destroy());
    }
  });
  onTestFinished(() => void server.close());
  state.url = `http://127.0.0.1:${await listen(server as never, '127.0.0.1', 0, recordingLog())}`;
  return state;
}

describe('calls', () => {
  test('share one connection, and each gets its own answer in whatever order they come', async () => {
    const { url, sockets } = await peer((packet) => sleep((packet.message as number) % 7, packet));
    const network = caller();
    const sizes = [0, 1, 4096, 70_000, 0, 100, 0, MAX_PAYLOAD_BYTES];
    const packets = Array.from({ length: 200 }, (_, message) => ({
      message,
      payload: randomBytes(sizes[message % 8]!),
    }));
    const answers = await Promise.all(packets.map((packet) => network.call(url, packet, LONG_MS)));
    const wrong = packets.filter(
      ({ message, payload }) =>
        answers[message]!.message !== message ||
        !payload.equals(answers[message]!.payload ?? Buffer.alloc(0)),
    );
    expect([wrong.length, sockets.length]).toEqual([0, 1]);
  });

  test('never go to a pod of another namespace, which a copied volume still names', async () => {
    const { port, sockets } = await peer();
    const network = caller({ advertisedAddress: 'demo-0.demo-nodes.copy.svc=127.0.0.1' });
    const callIn = (namespace: string) => {
      const host = `demo-1.demo-nodes.${namespace}.svc`;
      network.locate(host, '127.0.0.1');
      return network.call(`http://${host}:${port}`, HELLO, LONG_MS);
    };
    await expect(callIn('original')).rejects.toThrow('before this volume was copied');
    expect(sockets).toHaveLength(0);
    expect(await callIn('copy')).toMatchObject(HELLO);
  });

  test('of one turn leave together', async () => {
    const { url, sockets } = await peer();
    const network = caller({ timing: { pingMs: LONG_MS, silenceMs: LONG_MS } });
    await network.call(url, HELLO, LONG_MS);
    const reads = vi.fn();
    sockets[0]!.on('data', reads);
    await Promise.all(Array.from({ length: 100 }, () => network.call(url, HELLO, LONG_MS)));
    expect(reads).toHaveBeenCalledOnce();
  });

  test('that miss their deadline or are too large fail alone', async () => {
    const { url, sockets } = await peer((packet) =>
      packet.message === 'slow' ? sleep(100, packet) : echo(packet),
    );
    const network = caller();
    await network.call(url, HELLO, LONG_MS);
    await expect(network.call(url, { message: 'slow' }, 10)).rejects.toThrow('no answer within 10 ms');
    await expect(
      network.call(url, { message: 1, payload: Buffer.alloc(MAX_PAYLOAD_BYTES + 1) }, LONG_MS),
    ).rejects.toThrow('too large');
    expect(await network.call(url, { message: 'slow' }, LONG_MS)).toEqual({ message: 'slow' });
    expect(sockets).toHaveLength(1);
  });

  test('pile up only so far at either end when the peer falls behind', async () => {
    const answer = vi.fn(never);
    const { url, sockets } = await peer(answer);
    const network = caller();
    const packet = { message: 1, payload: Buffer.alloc(MAX_PAYLOAD_BYTES) };
    await expect(
      Promise.all(Array.from({ length: 100 }, () => network.call(url, packet, LONG_MS))),
    ).rejects.toThrow('too far behind');
    await eventually(() => expect(sockets[0]!.isPaused()).toBe(true));
    expect(answer.mock.calls.length).toBeLessThan(20);
    sockets[0]!.destroy();
  });
});

describe('a peer', () => {
  test('that is slow to answer is not taken for dead', async () => {
    const { url } = await peer((packet) => sleep(3 * QUICK.silenceMs, packet), { timing: QUICK });
    expect(await caller({ timing: QUICK }).call(url, HELLO, LONG_MS)).toEqual(HELLO);
  });

  test('that dies fails its calls at once, and is called again when it is back', async () => {
    const answer = vi.fn(never);
    const { url, port, kill } = await peer(answer);
    const network = caller();
    const failure = expect(network.call(url, HELLO, LONG_MS)).rejects.toThrow(/closed|ECONNRESET/);
    await eventually(() => expect(answer).toHaveBeenCalled());
    await Promise.all([kill(), failure]);
    await expect(network.call(url, HELLO, LONG_MS)).rejects.toThrow('ECONNREFUSED');
    await peer(echo, { port });
    expect(await eventually(() => network.call(url, HELLO, LONG_MS))).toEqual(HELLO);
  });

  test('that falls silent fails its calls long before their deadline, and later ones sooner still', async () => {
    const line = await relay((await peer(echo, { timing: QUICK })).port);
    const network = caller({ timing: QUICK });
    await eventually(() => network.call(line.url, HELLO, LONG_MS));
    line.frozen = true;
    await expect(network.call(line.url, HELLO, LONG_MS)).rejects.toThrow('silent for 400 ms');
    await expect(network.call(line.url, HELLO, LONG_MS)).rejects.toThrow('no answer within 250 ms');
    line.frozen = false;
    expect(await eventually(() => network.call(line.url, HELLO, LONG_MS))).toEqual(HELLO);
  });

  test('that stops answers the calls that it has first', async () => {
    let finish: ((packet: Packet) => void) | undefined;
    const { url, server } = await peer(() => new Promise((resolve) => (finish = resolve)));
    const call = caller().call(url, HELLO, LONG_MS);
    await eventually(() => expect(finish).toBeDefined());
    const closed = server.close();
    finish!(HELLO);
    expect((await Promise.all([call, closed]))[0]).toEqual(HELLO);
  });

  test('that has moved is called where it says it is, ahead of DNS', async () => {
    const old = await peer(() => echo({ message: 'old' }));
    await peer(() => echo({ message: 'new' }), { host: '127.0.0.2', port: old.port });
    const [network, own] = [caller(), await peer()];
    own.server.onAdvertisedAddress = (host, address) => network.locate(host, address);
    const who = async () => (await network.call(`http://localhost:${old.port}`, HELLO, LONG_MS)).message;
    const advertisedAddress = 'localhost=127.0.0.2';
    await expect(
      caller({ advertisedAddress, security: secured('wrong') }).call(own.url, HELLO, LONG_MS),
    ).rejects.toThrow('token');
    expect(await who()).toBe('old');
    await caller({ advertisedAddress }).call(own.url, HELLO, LONG_MS);
    expect(await who()).toBe('new');
  });

  test('that sends a frame of a newer version is dropped, and others are not', async () => {
    const { url, log } = await peer();
    const line = await wire(url);
    const head = `GET ${PEER_PATH} HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: ${PEER_PROTOCOL}\r\nAuthorization: Bearer cluster\r\n\r\n`;
    line.socket.write(head + '\x02'.repeat(20));
    await line.closed;
    await eventually(() => expect(log.lines.join()).toContain('has version 2'));
    expect(await caller().call(url, HELLO, LONG_MS)).toEqual(HELLO);
  });
});

describe('the handshake', () => {
  test('takes only the cluster token and our protocol, once the volume is open', async () => {
    const { url, server } = await peer();
    const status = async (token?: string, headers: object = UPGRADE, path = PEER_PATH) =>
      (await ask(url, 'GET', path, { token, headers: { ...headers }, agent: false })).status;
    expect([await status(), await status('wrong'), await status('read'), await status('write')]).toEqual([
      401, 401, 403, 403,
    ]);
    expect(await status('cluster', { ...UPGRADE, upgrade: 'piecestore-peer/2' })).toBe(426);
    expect([await status(undefined, {}), await status('cluster', {})]).toEqual([401, 426]);
    server.answer = undefined;
    expect(await status('cluster')).toBe(503);
  });

  test('succeeds both ways while only one node has the new cluster token, and the old one then ends', async () => {
    let nowMs = 0;
    const [early, late] = [secured('old', undefined, () => nowMs), secured('old')];
    const [first, second] = [await peer(echo, { security: early }), await peer(echo, { security: late })];
    const [rotated, left] = [caller({ security: late }), caller({ security: secured('old') })];
    early.tokens!.replace(['read', 'write', 'new']);
    expect(await caller({ security: early }).call(second.url, HELLO, LONG_MS)).toEqual(HELLO);
    for (const network of [rotated, left])
      expect(await network.call(first.url, HELLO, LONG_MS)).toEqual(HELLO);

    late.tokens!.replace(['read', 'write', 'new']);
    nowMs = 300_000;
    while (first.sockets.slice(0, 2).some(({ destroyed }) => !destroyed))
      await rotated.call(first.url, HELLO, LONG_MS);
    expect(await rotated.call(first.url, HELLO, LONG_MS)).toEqual(HELLO);
    await expect(left.call(first.url, HELLO, LONG_MS)).rejects.toThrow('does not take our cluster token');
  });

  test('over TLS trusts a peer of our authority that has one of our names or its own, and no other', async () => {
    const authority = new Authority();
    const network = caller({ security: secured('cluster', authority.issue('demo.test')) });
    const call = async (tls?: string[]) => {
      const { url, server } = await peer(echo, { security: secured('cluster', tls) });
      const upgraded = vi.fn();
      server.server.on('upgrade', upgraded);
      return network.call(url, HELLO, LONG_MS).then(
        () => 'trusted',
        (error) => (upgraded.mock.calls.length > 0 ? 'sent the token' : (error.code ?? error.message)),
      );
    };
    expect(await call(authority.issue('more.test', 'demo.test'))).toBe('trusted');
    expect(await call(authority.issue('127.0.0.1'))).toBe('trusted');
    expect(await call(authority.issue('other.test'))).toBe('ERR_TLS_CERT_ALTNAME_INVALID');
    expect(await call(new Authority().issue('demo.test'))).toBe('UNABLE_TO_GET_ISSUER_CERT_LOCALLY');
    expect(await call()).toContain('not https');
  });
});
