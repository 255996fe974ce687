import { z } from 'zod';
import { formatTimestamp } from '../../../common/units/timestamp.js';
import type { Row } from '../../catalog/rows/row.js';
import type { Coordinator, PutOptions } from '../../replication/coordinator/coordinator.js';
import { linkTarget, resolveLink } from '../../replication/coordinator/links.js';
import { RequestError } from '../../replication/errors.js';
import { sendContent } from '../http/download.js';
import type { HttpExchange } from '../http/exchange.js';
import { MAX_LINK_URL_LENGTH } from '../http/limits.js';
import { checkKey, checkName, checkVersion, decode, expiryOf, limitOf } from '../http/parameters.js';
import { HttpProblem } from '../http/problem.js';
import { readJson } from '../http/request-body.js';
import { LINK_ID_LENGTH, parseLinkId, randomLinkId } from './link-id.js';
import { expiresOf } from './listing-entry.js';

const MAX_ID_ATTEMPTS = 8;
/** As on common file systems. */
const MAX_FILENAME_LENGTH = 255;
/** The id is the only secret, and a copy in a cache would outlive its revocation. */
const LINK_HEADERS = {
  'Cache-Control': 'no-store',
  'Referrer-Policy': 'no-referrer',
  'X-Robots-Tag': 'noindex',
};

export const linkRequestSchema = z.strictObject({
  piece: z.string().optional().describe("A piece's key."),
  object: z.string().optional().describe("An object's name."),
  version: z.string().optional().describe("The object's version. Default: the current one."),
  url: z.string().optional().describe('An http or https URL.'),
  filename: z
    .string()
    .min(1)
    .max(MAX_FILENAME_LENGTH)
    .refine((name) => !/[/\p{Surrogate}]/u.test(name), 'expected a name in valid Unicode, without a slash')
    .optional()
    .describe("The name under which a browser saves it. Default: the last part of an object's name."),
  ttl: z.string().optional().describe('How long the link lasts, such as `1h`. Default: until revoked.'),
  length: z
    .int()
    .min(LINK_ID_LENGTH.min)
    .max(LINK_ID_LENGTH.max)
    .default(LINK_ID_LENGTH.usual)
    .describe('Of the id.'),
});

export async function createLink(exchange: HttpExchange): Promise<void> {
  const { coordinator } = exchange;
  const wanted = await readJson(exchange, linkRequestSchema);
  const expiresAtMs = expiryOf({ ttl: wanted.ttl }, Date.now());
  const base = baseUrlOf(exchange);
  const metadata = await targetOf(coordinator, wanted);
  if (wanted.filename !== undefined) metadata.filename = wanted.filename;
  const row = await storeUnderFreshId(coordinator, wanted.length, { expiresAtMs, metadata });
  const url = `${base}/l/${row.name}`;
  exchange.sendJson(201, { id: row.name, url, expires: expiresOf(row) ?? null }, ['Location', url]);
}

/** It takes the write scope, since whoever has an id can follow the link. */
export async function listLinks(exchange: HttpExchange): Promise<void> {
  const { query } = exchange;
  const base = baseUrlOf(exchange);
  const after = query.after ? checkName(query.after, 'value of after') : undefined;
  const { rows, next } = await exchange.coordinator.list('link', { after, limit: limitOf(query) });
  const items = rows.map((row) => {
    const { piece, object, version, url, filename } = row.metadata;
    return {
      id: row.name,
      url: `${base}/l/${row.name}`,
      created: formatTimestamp(row.writtenAtMicros / 1000),
      expires: expiresOf(row) ?? null,
      target: object === undefined ? { piece, url } : { object, version },
      filename,
    };
  });
  exchange.sendJson(200, { items, next });
}

export async function followLink(exchange: HttpExchange): Promise<void> {
  const name = idOf(exchange);
  const link = await exchange.coordinator.find({ space: 'link', name });
  const target = link.metadata;
  if (target.url !== undefined) {
    return exchange.send(302, [...Object.entries(LINK_HEADERS).flat(), 'Location', target.url], '');
  }
  const row = await resolveLink(exchange.coordinator, link, Date.now());
  const headers: Record<string, string> = { ...LINK_HEADERS };
  if (target.filename !== undefined) {
    headers['Content-Disposition'] = dispositionOf(target.filename);
    const type = row.metadata.contentType ?? (await import('mime-types')).lookup(target.filename);
    if (type) headers['Content-Type'] = type;
  } else if (target.object !== undefined) {
    headers['Content-Disposition'] = row.metadata.contentDisposition ?? dispositionOf(target.object);
  }
  await sendContent(exchange, row, headers);
}

export async function revokeLink(exchange: HttpExchange): Promise<void> {
  await exchange.coordinator.delete({ space: 'link', name: idOf(exchange) });
  exchange.send(204);
}

function idOf({ subject }: HttpExchange): string {
  return parseLinkId(decode(subject, 'id'));
}

async function targetOf(
  coordinator: Coordinator,
  wanted: z.infer<typeof linkRequestSchema>,
): Promise<Row['metadata']> {
  const { piece, object, version, url } = wanted;
  if ([piece, object, url].filter((given) => given !== undefined).length !== 1) {
    throw new HttpProblem(400, 'Give exactly one of piece, object and url.');
  }
  if (version !== undefined && object === undefined) throw new HttpProblem(400, 'version goes with object.');
  if (wanted.filename !== undefined && url !== undefined) {
    throw new HttpProblem(400, 'filename goes with piece or object.');
  }
  if (url !== undefined) return { url: checkUrl(url) };
  if (object === undefined) return linkTarget(coordinator, { space: 'piece', name: checkKey(piece ?? '') });
  if (/\p{Surrogate}/u.test(object)) throw new HttpProblem(400, 'The name is not valid Unicode.');
  const pinned = version === undefined ? undefined : checkVersion(version);
  return linkTarget(coordinator, { space: 'object', name: checkName(object) }, pinned);
}

async function storeUnderFreshId(coordinator: Coordinator, length: number, link: PutOptions): Promise<Row> {
  for (let attempt = 0; attempt < MAX_ID_ATTEMPTS; attempt++) {
    try {
      return await coordinator.createLink(randomLinkId(length), link);
    } catch (error) {
      if (!(error instanceof RequestError && error.kind === 'conflict')) throw error;
    }
  }
  throw new HttpProblem(409, `Too many ids of ${length} characters are taken. Ask for a greater length.`);
}

/** Returns printable ASCII, which is safe in a header. `new URL` alone would silently drop a line break. */
function checkUrl(text: string): string {
  const url = /^https?:\/\/\P{Cc}+$/iu.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (!url) throw new HttpProblem(400, 'url must be an http or https URL, with no control characters.');
  if (url.username || url.password) throw new HttpProblem(400, 'url may not hold a user name or password.');
  if (url.href.length > MAX_LINK_URL_LENGTH) {
    throw new HttpProblem(400, `url may have at most ${MAX_LINK_URL_LENGTH} characters.`);
  }
  return url.href;
}

/** RFC 8187, so that a browser saves the file under the last part of the object's name. */
function dispositionOf(name: string): string {
  const encoded = encodeURIComponent(name.slice(name.lastIndexOf('/') + 1));
  const file = encoded.replace(/['()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);
  return file ? `inline; filename*=UTF-8''${file}` : 'inline';
}

/** The URL by which the caller reached this node. Its headers are untrusted, so this is only echoed and never stored. */
function baseUrlOf({ request: { headers, socket } }: HttpExchange): string {
  const scheme = 'encrypted' in socket || headers['x-forwarded-proto'] === 'https' ? 'https' : 'http';
  const origin = `${scheme}://${headers.host ?? ''}`;
  if (!URL.canParse(origin)) {
    throw new HttpProblem(400, "A link's URL is made from the Host header, which names no host.");
  }
  const path = String(headers['x-forwarded-prefix'] ?? '');
  if (!/^(\/[\w.~%/-]*)?$/.test(path)) {
    throw new HttpProblem(400, 'X-Forwarded-Prefix is a path, such as /store.');
  }
  return new URL(origin).origin + path.replace(/\/$/, '');
}
