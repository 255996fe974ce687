import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { randomLinkId } from '../../../../node/api/native/link-id.js';
import { AccessControl, type AccessControlOptions } from '../../../../node/api/security/access-control.js';
import { CERTIFICATE_FILES } from '../../../../node/api/security/certificates.js';
import { TOKEN_FILES, Tokens } from '../../../../node/api/security/tokens.js';
import { eventually } from '../../../support/eventually.js';
import { temporaryDirectory } from '../../../support/temporary-directory.js';
import { OPERATIONS, sha256, wire } from '../checked-client.js';
import { ownNode, recordingLog, sharedNode } from '../test-node.js';
import { Authority, writeFiles } from './certificates.js';

const TOKENS = ['read-secret\n', '\ufeffwrite-secret\r\n', 'cluster-secret'];
const pathOf = (template: string) =>
  template
    .replace('{key}', sha256(''))
    .replace('{name}', 'a')
    .replace('{id}', randomLinkId(8))
    .replace(/{\w+}/, 'name');

function load(options: Partial<AccessControlOptions>, log = recordingLog()) {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  return AccessControl.load({ host: '127.0.0.1', ...options }, log, stop.signal);
}

describe('with tokens', () => {
  const tokens = new Tokens();
  tokens.replaceAdmin('admin-secret');
  tokens.replace(TOKENS);
  const node = sharedNode({ security: new AccessControl(tokens) });
  const OPEN = ['/', '/l/{id}', '/healthz', '/readyz', '/openapi.json'];
  const PREVIEWS = ['/v1/policy/preview', '/v1/restore/preview'];

  test.each(OPERATIONS)(
    '$method $path refuses no token, a wrong one and one of too narrow a scope',
    async ({ method, path }) => {
      const outcome = async (token?: string) => {
        const { status, headers, text } = await node.ask(method, pathOf(path), { token });
        expect(headers['www-authenticate'] !== undefined).toBe(status === 401);
        expect(text).not.toContain('-secret');
        return status === 401 || status === 403 ? status : 'in';
      };
      const outcomes = [];
      for (const token of [
        undefined,
        'wrong-secret',
        'cluster-secret',
        'read-secret',
        'write-secret',
        'admin-secret',
      ])
        outcomes.push(await outcome(token));
      // Whoever can list links can follow them, so that takes the write token.
      const reads = (['GET', 'HEAD'].includes(method) && path !== '/v1/links') || PREVIEWS.includes(path);
      const scoped = /^\/v1\/(keys|buckets)/.test(path) ? [403, 403, 'in'] : [reads ? 'in' : 403, 'in', 403];
      expect(outcomes).toEqual(OPEN.includes(path) ? Array(6).fill('in') : [401, 401, 403, ...scoped]);
    },
  );

  test('a token must be exact, though its scheme has any case', async () => {
    const status = (authorization: string) =>
      node.status('GET', '/v1/objects', { headers: { authorization } });
    const near = [
      'read-secre',
      'read-secrett',
      'READ-SECRET',
      'read-secret x',
      '',
      `read-secret${'x'.repeat(300)}`,
    ];
    for (const token of near) expect(await status(`Bearer ${token}`)).toBe(401);
    expect(await status('read-secret')).toBe(401);
    expect(await status('bearer  read-secret')).toBe(200);
  });

  test('no spelling of a path gets around the token', async () => {
    await node.ask('PUT', '/v1/objects/private', { body: 'hidden', token: 'write-secret' });
    for (const path of [
      'http://localhost/v1/objects/private',
      'http://localhost/v1/objects',
      '/l/../v1/objects/private',
      '//v1/objects',
      '/v1/objects#/l/',
      '/v1\\objects#',
      '/%761/objects',
      '/healthz/../v1/objects',
    ]) {
      const line = await wire(node.url);
      line.socket.write(`GET ${path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n`);
      await line.closed;
      expect(line.reports, path).toMatch(/^HTTP\/1.1 40[14] /);
    }
  });

  test("the log of a failure holds neither the token nor a link's id", async () => {
    const id = randomLinkId(16);
    vi.spyOn(node.writer.coordinator, 'find').mockRejectedValueOnce(new Error('failed'));
    expect(await node.status('GET', `/l/${id}`, { token: 'write-secret' })).toBe(500);
    expect(node.log.lines.join()).toContain('a request failed');
    expect(node.log.lines.join()).not.toMatch(new RegExp(`secret|${id}`));
  });
});

test('tokens rotate with no refusal, as Kubernetes swaps a Secret, and a broken file changes nothing', async () => {
  const folder = temporaryDirectory();
  const mount = (version: string, write: string) => {
    writeFiles(join(folder, version), TOKEN_FILES, ['read-secret', write, 'cluster-secret']);
    symlinkSync(version, join(folder, '..new'));
    renameSync(join(folder, '..new'), join(folder, '..data'));
  };
  mount('1', 'old-secret\n');
  for (const name of TOKEN_FILES) symlinkSync(join('..data', name), join(folder, name));
  const log = recordingLog();
  const node = await ownNode({ security: await load({ authDir: folder }, log) });
  const refusals = new Set<string>();
  const until = (check: (old: number, fresh: number) => void, inUse: string) =>
    eventually(async () => {
      const status = (token: string) => node.status('DELETE', '/v1/objects/a', { token });
      if ((await status(inUse)) !== 204) refusals.add(inUse);
      check(await status('old-secret'), await status('new-secret'));
    });

  mount('2', 'old-secret\nnew-secret\n');
  await until((_, fresh) => expect(fresh).toBe(204), 'old-secret');
  mount('3', 'broken secret');
  await until(() => expect(log.lines.join()).toContain('cannot reload'), 'new-secret');
  mount('4', 'new-secret\n');
  await until((old) => expect(old).toBe(401), 'new-secret');
  expect([...refusals]).toEqual([]);
  expect(log.lines.join()).not.toMatch(/(old-|new-|broken )secret/);
});

test('a replaced cluster token is honoured for five minutes, and a replaced client token not at all', () => {
  let nowMs = 0;
  const tokens = new Tokens(() => nowMs);
  tokens.replace(['r1', 'w1', 'c1']);
  tokens.replace(['r2', 'w2', 'c2']);
  nowMs = 299_999;
  tokens.replace(['r3', 'w2', 'c2']);
  const scopes = () => ['r1', 'w1', 'c1', 'c2'].flatMap((token) => tokens.scopesOf(`Bearer ${token}`));
  expect([scopes(), tokens.clusterTokens()]).toEqual([
    ['cluster', 'cluster'],
    ['c2', 'c1'],
  ]);
  nowMs = 300_000;
  expect([scopes(), tokens.clusterTokens()]).toEqual([['cluster'], ['c2']]);
});

test('missing or empty tokens are refused at the start, by name', async () => {
  const authDir = writeFiles(temporaryDirectory(), TOKEN_FILES, ['r', '\n', 'c']);
  await expect(load({ authDir })).rejects.toMatchObject({
    exitCode: 2,
    message: expect.stringContaining('write-token must have'),
  });
  rmSync(join(authDir, 'read-token'));
  await expect(load({ authDir })).rejects.toThrow(/no such file.*read-token/);
});

describe('without tokens', () => {
  const node = sharedNode();

  test.each(['0.0.0.0', '::', '', '192.0.2.1', '127.example.com'])(
    'serving on %j is refused',
    async (host) => {
      await expect(load({ host })).rejects.toMatchObject({
        exitCode: 2,
        message: expect.stringContaining('--auth-dir'),
      });
    },
  );

  test('only a loopback Host is served, on every route', async () => {
    for (const host of ['localhost', 'LOCALHOST:80', '127.0.0.1:7070', '[::1]:7070']) {
      expect(await node.status('GET', '/v1/objects', { headers: { host } })).toBe(200);
    }
    for (const host of ['example.com', '127.0.0.1.example.com', 'localhost.example.com:7070']) {
      for (const { method, path } of OPERATIONS)
        expect(await node.status(method, pathOf(path), { headers: { host } })).toBe(403);
    }
  });

  test("a web page's form changes nothing", async () => {
    const headers = { origin: 'https://example.com', 'content-type': 'text/plain' };
    expect(await node.status('POST', '/v1/links', { headers, json: { url: 'https://example.com/' } })).toBe(
      403,
    );
  });
});

describe('TLS', () => {
  test('answers a client that has closed its sending side', async () => {
    const authority = new Authority();
    const tlsDir = writeFiles(temporaryDirectory(), CERTIFICATE_FILES, authority.issue('127.0.0.1'));
    const node = await ownNode({ security: await load({ tlsDir }) });
    const socket = connect(Number(new URL(node.url).port), '127.0.0.1', { ca: authority.ca });
    socket.end('PUT /v1/objects/a HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1\r\n\r\nx');
    expect((await socket.toArray()).join('')).toMatch(/^HTTP\/1.1 201 /);
  });

  test('serves clients, and takes up a new certificate only once its key is there too', async () => {
    const authority = new Authority();
    const [first, second] = [authority.issue('127.0.0.1'), authority.issue('127.0.0.1')];
    const tlsDir = writeFiles(temporaryDirectory(), CERTIFICATE_FILES, first);
    const log = recordingLog();
    const node = await ownNode({ security: await load({ tlsDir }, log) });
    const { ca } = authority;
    const served = async () => {
      const socket = connect({ host: '127.0.0.1', port: Number(new URL(node.url).port), ca });
      await once(socket, 'secureConnect');
      const { serialNumber } = socket.getPeerCertificate();
      socket.destroy();
      return serialNumber;
    };
    expect(
      (await node.ask('POST', '/v1/links', { ca, json: { url: 'https://example.com/' } })).json.url,
    ).toMatch(/^https:/);

    writeFileSync(join(tlsDir, 'tls.crt'), second[0]!);
    await eventually(() => expect(log.lines.join()).toContain('tls.key is not'));
    expect(await served()).toBe(new X509Certificate(first[0]!).serialNumber);
    writeFileSync(join(tlsDir, 'tls.key'), second[1]!);
    await eventually(async () => expect(await served()).toBe(new X509Certificate(second[0]!).serialNumber));
    expect(await node.status('GET', '/v1/objects', { ca })).toBe(200);
  });

  test('starts without ca.crt', async () => {
    const tlsDir = writeFiles(temporaryDirectory(), ['tls.crt', 'tls.key'], new Authority().issue('a'));
    expect((await load({ tlsDir })).scheme).toBe('https');
  });

  test.each([
    ['tls.crt', '', 0],
    ['tls.key', '', 1],
    ['ca.crt', 'junk', 2],
  ] as const)('a %s of %j is refused at the start', async (name, text, index) => {
    const tlsDir = writeFiles(
      temporaryDirectory(),
      CERTIFICATE_FILES,
      new Authority().issue('a').with(index, text),
    );
    await expect(load({ tlsDir })).rejects.toThrow(`${name} is not`);
  });
});
