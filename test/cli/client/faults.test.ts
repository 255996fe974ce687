import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { Client } from '../../../cli/client/client.js';
import { eventually } from '../../support/eventually.js';
import type { Handler } from '../faulty-node.js';
import { faultyNode, hungUrl, refuse, refusingUrl, serve, sha256, store } from '../faulty-node.js';

const KEY = 'ab'.repeat(32);
const CONTENT = randomBytes(100_000);

const hangUp: Handler = (request) => request.socket.destroy();
const hangUpAfterBody: Handler = async (request, response) => {
  response.writeContinue();
  await buffer(request);
  request.socket.destroy();
};
const stream = (text: string) => Readable.from([Buffer.from(text)]);

describe('a conditional write', () => {
  const busyAfterBody: Handler = async (request, response) => {
    response.writeContinue();
    await buffer(request);
    refuse(503)(request, response);
  };

  test.each([
    ['a 503', busyAfterBody],
    ['a lost connection', hangUpAfterBody],
  ])('is not sent again after %s, when it could lose to itself', async (_, fault) => {
    for (const write of [
      (client: Client) => client.putObject('lock', 'mine', { ifAbsent: true }),
      (client: Client) => client.putObject('lock', stream('mine'), { ifMatch: KEY }),
      (client: Client) => client.deleteObject('lock', { ifMatch: KEY }),
    ]) {
      const node = await faultyNode(fault, refuse(412));
      await expect(write(new Client({ url: node.url }))).rejects.toThrow('may have taken effect');
      expect(node.requests).toHaveLength(1);
    }
  });

  test('is sent again while no node has taken its body', async () => {
    const node = await faultyNode(refuse(503), hangUp, store());
    await new Client({ url: node.url }).putObject('lock', 'mine', { ifMatch: KEY.toUpperCase() });
    expect(node.requests.map(({ headers }) => headers['if-match'])).toEqual(Array(3).fill(`"${KEY}"`));
  });

  test('is refused, not made unconditional, if its hash is empty', async () => {
    const node = await faultyNode(store());
    const client = new Client({ url: node.url });
    await expect(client.putObject('lock', 'x', { ifMatch: '' })).rejects.toMatchObject({ status: 400 });
    await expect(client.deleteObject('lock', { ifMatch: '' })).rejects.toMatchObject({ status: 400 });
    expect(node.requests).toEqual([]);
  });
});

describe('retries', () => {
  test('a dead node is passed over, and the next call starts at the one that answered', async () => {
    const broken = await faultyNode(hangUp);
    const good = await faultyNode(serve(CONTENT));
    const client = new Client({ url: [await refusingUrl(), broken.url, good.url], retries: 0 });
    await client.describePiece(KEY);
    await client.describePiece(KEY);
    expect([broken.requests.length, good.requests.length]).toEqual([1, 2]);
  });

  test("retries are bounded, and the node's own words reach the caller", async () => {
    const busy = await faultyNode(refuse(503, 'no quorum'));
    const client = new Client({ url: [await refusingUrl(), busy.url], retries: 2 });
    await expect(client.getPiece(KEY)).rejects.toMatchObject({ status: 503, message: 'no quorum' });
    expect(busy.requests).toHaveLength(3);
  });

  test.each([400, 401, 404, 409, 500, 507])('%i is final', async (status) => {
    const node = await faultyNode(refuse(status));
    await expect(new Client({ url: node.url }).putPiece(KEY, 'x')).rejects.toMatchObject({ status });
    expect(node.requests).toHaveLength(1);
  });

  test('a stream is still whole after a node refused it or hung up unasked', async () => {
    const stored: string[] = [];
    const node = await faultyNode(refuse(503), hangUp, store(stored));
    await new Client({ url: node.url }).putObject('name', stream('once'));
    expect(stored).toEqual(['once']);
  });

  test('a stream that was read is never sent again as an empty one', async () => {
    const node = await faultyNode(async (request, response) => {
      response.writeContinue();
      await buffer(request);
      refuse(503)(request, response);
    }, store());
    await expect(new Client({ url: node.url }).putPiece(KEY, stream('once'))).rejects.toMatchObject({
      status: 503,
    });
    expect(node.requests).toHaveLength(1);
  });

  test('a piece is sent again after a lost answer', async () => {
    const stored: string[] = [];
    const node = await faultyNode(hangUpAfterBody, store(stored));
    await new Client({ url: node.url }).putPiece(KEY, () => stream('again'));
    expect(stored).toEqual(['again']);
  });

  test('a write that may have made a version is not repeated', async () => {
    const node = await faultyNode(hangUpAfterBody, hangUp, store());
    const client = new Client({ url: node.url });
    await expect(client.putObject('name', 'x')).rejects.toThrow('may have taken effect');
    await expect(client.revertObject('name', 'v1')).rejects.toThrow('may have taken effect');
    expect(node.requests).toHaveLength(2);
  });

  test('an object whose upload broke off half-way is sent again', async () => {
    const stored: string[] = [];
    const node = await faultyNode(async (request, response) => {
      response.writeContinue();
      await once(request, 'data');
      request.socket.destroy();
    }, store(stored));
    await new Client({ url: node.url }).putObject('name', async function* () {
      yield Buffer.from('first ');
      await eventually(() => expect(node.requests).toHaveLength(2));
      yield Buffer.from('second');
    });
    expect(stored).toEqual(['first second']);
  });
});

describe('uploads', () => {
  test("an error of the caller's stream is thrown as it is, and nothing is stored, even after the last byte", async () => {
    const stored: string[] = [];
    const node = await faultyNode(store(stored));
    const failure = new Error('disk on fire');
    const body = async function* () {
      yield Buffer.from('all');
      throw failure;
    };
    await expect(new Client({ url: node.url }).putPiece(KEY, body, { size: 3 })).rejects.toBe(failure);
    await eventually(() => expect(node.requests[0]!.destroyed).toBe(true));
    expect(stored).toEqual([]);
  });

  test.each([0, 2, 4])('a stream of 3 bytes that was announced as %i is not stored', async (size) => {
    const stored: string[] = [];
    const node = await faultyNode(store(stored));
    await expect(new Client({ url: node.url }).putPiece(KEY, stream('abc'), { size })).rejects.toThrow(
      'announced',
    );
    expect(stored).toEqual([]);
  });

  test('other bytes than were sent are not taken for success', async () => {
    const node = await faultyNode(async (request, response) => {
      response.writeContinue();
      await buffer(request);
      response.writeHead(201, { etag: `"${sha256('other')}"` }).end();
    });
    await expect(new Client({ url: node.url }).putPiece(KEY, 'x')).rejects.toThrow('SHA-256');
  });

  test('the body is sent also through a proxy that never says to continue', async () => {
    const node = await faultyNode(async (request, response) => {
      response.writeHead(201, { etag: `"${sha256(await buffer(request))}"` }).end();
    });
    expect(await new Client({ url: node.url }).putPiece(KEY, 'x')).toEqual({ created: true });
  });
});

describe('downloads', () => {
  test('a broken download goes on at another node, from the same version', async () => {
    const first = await faultyNode(serve(CONTENT, 1000, (response) => response.socket!.end()));
    const second = await faultyNode(serve(CONTENT));
    const { body } = await new Client({ url: [first.url, second.url] }).getObject('a/../b');
    expect((await buffer(body)).equals(CONTENT)).toBe(true);
    expect(second.requests[0]!.url).toBe('/v1/objects/a%2F..%2Fb?version=v1');
  });

  test('two contents are never spliced', async () => {
    const node = await faultyNode(
      serve(CONTENT, 1000, (response) => response.socket!.end()),
      serve(randomBytes(CONTENT.length)),
    );
    const { body } = await new Client({ url: node.url }).getPiece(KEY);
    await expect(buffer(body)).rejects.toThrow(/replaced|SHA-256/);
  });

  test('a download that never gets further ends', async () => {
    const node = await faultyNode(serve(CONTENT, 0, (response) => response.socket!.end()));
    const { body } = await new Client({ url: node.url, retries: 2 }).getPiece(KEY);
    await expect(buffer(body)).rejects.toThrow('broke off');
    expect(node.requests).toHaveLength(3);
  });

  test('damaged bytes end in an error', async () => {
    const node = await faultyNode(
      serve(CONTENT, CONTENT.length - 1, (response) => response.end(Buffer.of(~CONTENT.at(-1)!))),
    );
    const { body } = await new Client({ url: node.url }).getPiece(KEY);
    await expect(buffer(body)).rejects.toThrow('do not match their SHA-256');
  });

  test('destroying a body that was never read frees its connection', async () => {
    const node = await faultyNode(serve(CONTENT, 10, () => undefined));
    (await new Client({ url: node.url }).getPiece(KEY)).body.destroy();
    await eventually(() => expect(node.requests[0]!.socket.destroyed).toBe(true));
  });
});

describe('deadlines', () => {
  test('a node that hangs is passed over without waiting for the timeout, also by a write', async () => {
    const healthy = await faultyNode((_, response) => response.writeHead(204).end());
    await new Client({ url: [await hungUrl(), healthy.url], timeoutMs: 2 ** 30 }).deleteObject('a');
    expect(healthy.requests).toHaveLength(1);
  });

  test('a silent node times out, before its answer and within it', async () => {
    const silent = await faultyNode(() => undefined);
    const stuck = await faultyNode(serve(CONTENT, 10, () => undefined));
    for (const { url } of [silent, stuck]) {
      const reading = new Client({ url, timeoutMs: 50, retries: 0 })
        .getPiece(KEY)
        .then(({ body }) => buffer(body));
      await expect(reading).rejects.toThrow('no answer within 0.05 s');
    }
  });

  test('a write that a silent node has received is not sent to another, since that node may yet carry it out', async () => {
    const [silent, healthy] = [await faultyNode(() => undefined), await faultyNode(store())];
    const client = new Client({ url: [silent.url, healthy.url], timeoutMs: 500 });
    await expect(client.deleteObject('a')).rejects.toThrow('the write may have taken effect');
    expect(healthy.requests).toHaveLength(0);
    // The next call starts at the other node.
    expect(await client.putPiece(KEY, CONTENT)).toEqual({ created: true });
    expect(silent.requests).toHaveLength(1);
  });

  test("the caller's own slowness is not the node's silence", async () => {
    const node = await faultyNode(store());
    async function* slow() {
      await setTimeout(2100);
      yield Buffer.from('late');
    }
    const client = new Client({ url: node.url, timeoutMs: 2000 });
    expect(await client.putPiece(KEY, slow())).toEqual({ created: true });
  });

  test('a signal ends a request, a pause and a stream with its reason', async () => {
    const reason = new Error('enough');
    for (const handler of [() => undefined, refuse(503), serve(CONTENT, 10, () => undefined)]) {
      const node = await faultyNode(handler);
      const controller = new AbortController();
      const reading = new Client({ url: node.url, retries: 100 })
        .getPiece(KEY, { signal: controller.signal })
        .then(({ body }) => buffer(body))
        .catch((error: unknown) => error);
      await eventually(() => expect(node.requests).not.toHaveLength(0));
      controller.abort(reason);
      expect(await reading).toBe(reason);
    }
  });
});

test('options that cannot work are refused at once, without showing a secret', () => {
  expect(() => new Client({ url: [] })).toThrow('at least one URL');
  expect(() => new Client({ url: 'ftp://127.0.0.1' })).toThrow('not a URL such as');
  expect(() => new Client({ url: 'http://me:secret@127.0.0.1' })).toThrow(
    /^a URL may not hold credentials: give a token$/,
  );
  expect(() => new Client({ url: 'http://127.0.0.1', token: 'a\r\nb' })).toThrow('one line');
  expect(() => new Client({ url: 'http://127.0.0.1', retries: -1 })).toThrow('retries');
});
