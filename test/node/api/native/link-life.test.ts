// When a link dies and when it lives again, through deletes, undeletes and GC.

import { expect, test, vi } from 'vitest';
import { randomLinkId } from '../../../../node/api/native/link-id.js';
import { eventually } from '../../../support/eventually.js';
import { sha256 } from '../checked-client.js';
import { ownNode, type TestNode } from '../test-node.js';

const KEY = sha256('key');
const OBJECT = { path: '/v1/objects/doc', undelete: '/v1/objects/doc?restore', target: { object: 'doc' } };
const PIECE = { path: `/v1/pieces/${KEY}`, undelete: `/v1/pieces/${KEY}/restore`, target: { piece: KEY } };
const KINDS = [
  ['an object', OBJECT],
  ['a piece', PIECE],
] as const;

async function change(node: TestNode, method: string, path: string, body?: string) {
  const answer = await node.ask(method, path, { body });
  expect(answer.status).toBeLessThan(300);
  return answer.json?.version as string;
}

/** Returns a function that gives the link's content, or the status that it fails with. */
function follower(node: TestNode, id: string) {
  return async () => {
    const { status, text } = await node.ask('GET', `/l/${id}`);
    return status === 200 ? text : status;
  };
}

async function share(node: TestNode, json: object) {
  return follower(node, (await node.ask('POST', '/v1/links', { json })).json.id);
}

/** With only what release 0.1.0 stored. */
async function shareAsReleased(node: TestNode, target: Record<string, string>, body: string) {
  const metadata = { ...target, sha256: sha256(body) };
  const link = await node.writer.coordinator.createLink(randomLinkId(16), { metadata });
  await eventually(() => expect(Date.now() * 1000).toBeGreaterThan(link.writtenAtMicros));
  return follower(node, link.name);
}

async function dropAll(node: TestNode) {
  for (let job = 0; job < 2; job++) await node.collect('versions = 1', 0);
}

test.each(KINDS)('a new put does not revive a link to %s that was deleted', async (_, { path, target }) => {
  const node = await ownNode();
  await change(node, 'PUT', path, 'secret');
  const link = await share(node, target);
  for (const body of ['other', 'secret']) {
    await change(node, 'DELETE', path);
    await node.collect('any(versions = 1, ttl = 30d)', 7);
    await change(node, 'PUT', path, body);
    expect(await link()).toBe(410);
  }
  await node.collect('versions = 1', 7);
  await node.restore();
  expect(await link()).toBe(410);
  await dropAll(node);
  expect(await link()).toBe(410);
  expect(await (await share(node, target))()).toBe('secret');
});

test.each(KINDS)('a link to %s lives again when the delete is undone, and outlasts GC', async (_, kind) => {
  const node = await ownNode();
  await change(node, 'PUT', kind.path, 'shared');
  const link = await share(node, kind.target);
  for (const undo of [() => change(node, 'POST', kind.undelete), () => node.restore()]) {
    await change(node, 'DELETE', kind.path);
    expect(await link()).toBe(410);
    await undo();
    await node.collect('versions = 1', 7);
    expect(await link()).toBe('shared');
    await dropAll(node);
    expect(await link()).toBe('shared');
  }
});

test('a link to an older version follows the deletes that came after it, and a revert revives it', async () => {
  const node = await ownNode();
  const { path, undelete, target } = OBJECT;
  const version = await change(node, 'PUT', path, 'first');
  const early = await share(node, target);
  await change(node, 'PUT', path, 'second');
  await change(node, 'DELETE', path);
  await change(node, 'POST', undelete);
  expect(await early()).toBe('first');

  await change(node, 'DELETE', path);
  await change(node, 'PUT', path, 'second');
  const late = await share(node, { ...target, version });
  await change(node, 'PUT', path, 'third');
  expect([await early(), await late()]).toEqual([410, 'first']);
  await change(node, 'DELETE', path);
  await change(node, 'PUT', path, 'fourth');
  expect([await early(), await late()]).toEqual([410, 410]);

  await change(node, 'POST', `${path}?revert=${version}`);
  await dropAll(node);
  expect([await early(), await late()]).toEqual(['first', 'first']);
  await change(node, 'PUT', path, 'fifth');
  await node.collect('versions = 1', 7);
  expect(await early()).toBe(410);
});

test('an expiry ends a link as a delete does, and a piece that is given a longer life keeps its links', async () => {
  const node = await ownNode();
  const other = `/v1/pieces/${sha256('other')}`;
  await change(node, 'PUT', OBJECT.path, 'first');
  await change(node, 'PUT', `${PIECE.path}?ttl=1h`, 'piece');
  await change(node, 'PUT', `${other}?ttl=1h`, 'prolonged');
  const targets = [OBJECT.target, PIECE.target, { piece: sha256('other') }];
  const links = await Promise.all(targets.map((target) => share(node, target)));
  await change(node, 'PUT', `${OBJECT.path}?ttl=1h`, 'second');
  await change(node, 'PUT', other, 'prolonged');

  const now = Date.now.bind(Date);
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + 2 * 3_600_000);
  try {
    await change(node, 'PUT', OBJECT.path, 'third');
    await change(node, 'PUT', PIECE.path, 'piece');
    expect(await Promise.all(links.map((link) => link()))).toEqual([410, 410, 'prolonged']);
  } finally {
    clock.mockRestore();
  }
});

test.each(KINDS)('a link that 0.1.0 made to %s works, and a new put does not revive it', async (_, kind) => {
  const node = await ownNode();
  const version = await change(node, 'PUT', kind.path, 'shared');
  const link = await shareAsReleased(node, { ...kind.target, ...(version && { version }) }, 'shared');
  expect(await link()).toBe('shared');
  await change(node, 'DELETE', kind.path);
  await change(node, 'POST', kind.undelete);
  await node.collect('versions = 1', 7);
  expect(await link()).toBe('shared');
  await change(node, 'DELETE', kind.path);
  await change(node, 'PUT', kind.path, 'shared');
  expect(await link()).toBe(410);
});

test('empty content is told apart like any other', async () => {
  const node = await ownNode();
  const { path, undelete, target } = OBJECT;
  await change(node, 'PUT', path, 'secret');
  const older = await share(node, target);
  await change(node, 'PUT', path, '');
  const empty = await share(node, target);
  await change(node, 'DELETE', path);
  await change(node, 'POST', undelete);
  expect([await older(), await empty()]).toEqual(['secret', '']);
  await change(node, 'DELETE', path);
  await change(node, 'PUT', path, '');
  expect([await older(), await empty()]).toEqual([410, 410]);
});
