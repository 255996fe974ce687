import { beforeAll, expect, test } from 'vitest';
import { wire } from '../checked-client.js';
import { sharedNode } from '../test-node.js';

const node = sharedNode();

// prettier-ignore
const NAMES = [
  'a b', ' ', 'a+b', '100%', '%2F', 'what?', 'a#b', 'a&b=c', '.', '..', '../up', 'a/../b', 'a/./b', '/', '/root', 'a', 'a/', 'a//',
  'a//b', 'a/b', 'a/b/c', 'a0', 'A', 'back\\slash', 'caf\u00e9', 'cafe\u0301', '\u{1f600}', '\u{1f600}/x', '\uff5e', '\ufeffmark',
  '\u{10ffff}', 'nul\0', 'one\x01', 'line\r\nbreak', '"quoted"', '__proto__', 'x/restore', 'z'.repeat(1088), '\u00e9'.repeat(512),
];
const inByteOrder = (names: Iterable<string>) =>
  [...names].sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
const pathOf = (name: string) => `/v1/objects/${encodeURIComponent(name)}`;

beforeAll(() =>
  Promise.all(NAMES.map((name) => node.ask('PUT', pathOf(name), { body: name }))).then(() => undefined),
);

test('any name round-trips, whether or not its slashes are escaped', async () => {
  for (const name of NAMES) {
    for (const path of [pathOf(name), pathOf(name).replaceAll('%2F', '/').replaceAll('%2B', '+')]) {
      expect((await node.ask('GET', path)).bytes, path).toEqual(Buffer.from(name));
    }
  }
});

test.each([
  ['', ''],
  ['', '/'],
  ['a', '/'],
  ['a/', '/'],
  ['a/', ''],
  ['a ', ''],
  ['a+', ''],
  ['', '//'],
  ['', '\u00e9'],
  ['\u{1f600}', '/'],
  ['none', '/'],
])(
  'prefix %j and delimiter %j list in UTF-8 byte order, both ways and at any page size',
  async (prefix, delimiter) => {
    const fold = (name: string) => {
      const at = delimiter ? name.indexOf(delimiter, prefix.length) : -1;
      return at < 0 ? name : name.slice(0, at + delimiter.length);
    };
    const expected = inByteOrder(new Set(NAMES.filter((name) => name.startsWith(prefix)).map(fold)));
    for (const reverse of [false, true]) {
      for (const limit of [1, 7, 1000]) {
        const listed: string[] = [];
        for (let after: string | undefined = ''; after !== undefined;) {
          const query = new URLSearchParams({
            prefix,
            delimiter,
            after,
            limit: `${limit}`,
            reverse: `${reverse}`,
          });
          const { items, prefixes, next } = (await node.ask('GET', `/v1/objects?${query}`)).json;
          const names: string[] = items.map(({ name }: { name: string }) => name);
          const ordered = (list: string[]) => (reverse ? inByteOrder(list).reverse() : inByteOrder(list));
          expect([names, prefixes]).toEqual([ordered(names), ordered(prefixes)]);
          if (next !== undefined) expect(names.length + prefixes.length).toBe(limit);
          listed.push(...ordered([...names, ...prefixes]));
          after = next;
        }
        expect(listed).toEqual(reverse ? expected.toReversed() : expected);
      }
    }
  },
);

test.each([
  ['z'.repeat(1089), '1 to 1088 bytes of UTF-8, and this has 1089'],
  ['%C3%A9'.repeat(545), 'this has 1090'],
  ['', 'this has 0'],
  ['%FF', 'UTF-8'],
  ['caf%E9', 'UTF-8'],
  ['%C0%AF', 'UTF-8'],
  ['%ED%A0%80', 'UTF-8'],
  ['100%', '%25'],
])('a name that is too long or not UTF-8 gets a 400 that says so (%#)', async (name, reason) => {
  const refusal = { status: 400, detail: expect.stringContaining(reason) };
  for (const method of ['PUT', 'GET', 'DELETE'])
    expect(await node.ask(method, `/v1/objects/${name}`)).toMatchObject(refusal);
  if (name) expect(await node.ask('GET', `/v1/objects?prefix=${name}`)).toMatchObject(refusal);
});

test('bytes that are not escaped are read as UTF-8 or refused, never as Latin-1', async () => {
  const get = async (name: Buffer) => {
    const line = await wire(node.url);
    const rest = ' HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n';
    line.socket.write(Buffer.concat([Buffer.from('GET /v1/objects/'), name, Buffer.from(rest)]));
    await line.closed;
    return line.reports;
  };
  expect(await get(Buffer.from('caf\u00e9'))).toMatch(/^HTTP\/1.1 (200.*caf\xc3\xa9$|400.*UTF-8)/s);
  expect(await get(Buffer.from('caf\u00e9', 'latin1'))).toMatch(/^HTTP\/1.1 400.*UTF-8/s);
});
