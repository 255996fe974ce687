// DeleteObject and DeleteObjects. Neither destroys anything: what they take away can be restored for `trashDays`.

import { s3VersionIdOf } from '../../../catalog/rows/versioning.js';
import type { IncomingHttpHeaders } from 'node:http';
import { z } from 'zod';
import { mapInBatches } from '../../../../common/async/concurrency.js';
import { RequestError } from '../../../replication/errors.js';
import { checkKey } from '../address.js';
import { bypassesGovernance } from '../auth/authorize.js';
import { readXml } from '../body/bodies.js';
import { element, malformed, repeated, xmlBoolean } from '../body/xml-reader.js';
import { writeCheckOf } from '../conditions.js';
import { S3Error, s3ErrorOf } from '../errors.js';
import { checkVersionId, type S3Exchange } from '../exchange.js';
import { MAX_DELETE_KEYS, MAX_LIST_XML_BYTES } from '../limits.js';
import { LoggedWrite } from '../logged-write.js';
import type { XmlContent } from '../xml-writer.js';

const DELETES_AT_ONCE = 32;

const entrySchema = element({
  Key: z.string().min(1),
  VersionId: z.string().optional(),
  ETag: z.string().optional(),
});
const deleteSchema = element({ Object: repeated(entrySchema), Quiet: xmlBoolean.optional() });

export async function deleteObject(exchange: S3Exchange): Promise<void> {
  const { key, versionId } = exchange;
  const markerId = await remove(exchange, key, versionId, exchange.headers);
  const id = markerId ?? versionId;
  exchange.send(204, [
    ...(markerId ? ['x-amz-delete-marker', 'true'] : []),
    ...(id ? ['x-amz-version-id', id] : []),
  ]);
}

export async function deleteObjects(exchange: S3Exchange): Promise<void> {
  const { Object: entries, Quiet } = await readXml(exchange, 'Delete', deleteSchema, {
    maxBytes: MAX_LIST_XML_BYTES,
  });
  if (entries.length === 0 || entries.length > MAX_DELETE_KEYS) {
    throw malformed(`it must list 1 to ${MAX_DELETE_KEYS} objects`);
  }
  const results = await mapInBatches(
    entries,
    DELETES_AT_ONCE,
    async ({ Key, VersionId, ETag }): Promise<XmlContent> => {
      try {
        const markerId = await remove(exchange, checkKey(Key), checkVersionId(VersionId || undefined), {
          'if-match': ETag,
        });
        const marker = markerId && { DeleteMarker: true, DeleteMarkerVersionId: markerId };
        return Quiet ? undefined : { Deleted: { Key, VersionId, ...marker } };
      } catch (error) {
        if (!(error instanceof S3Error || error instanceof RequestError)) throw error;
        const { code, message } = s3ErrorOf(error);
        return { Error: { Key, VersionId, Code: code, Message: message } };
      }
    },
  );
  exchange.sendXml('DeleteResult', { '': results });
}

/** Returns the id of the delete marker that was added or removed, if one was. */
async function remove(
  exchange: S3Exchange,
  key: string,
  versionId: string | undefined,
  conditions: IncomingHttpHeaders,
): Promise<string | undefined> {
  const { coordinator, bucket } = exchange;
  const name = `${bucket.name}/${key}`;
  if (versionId === undefined) {
    const write = new LoggedWrite(exchange, conditions);
    const tombstone = await coordinator.delete({ space: 'object', name }, write.condition, {
      alwaysMark: true,
    });
    if (!tombstone) return undefined;
    write.log(tombstone, key);
    return bucket.versioning && s3VersionIdOf(tombstone);
  }
  const check = writeCheckOf(conditions);
  const bypassGovernance = bypassesGovernance(exchange);
  const removed = await coordinator.objectVersions.remove(name, versionId, { bypassGovernance, check });
  if (removed) exchange.logChange({ key, versionId, removedVersion: removed.version, bypassGovernance });
  return removed?.deleted ? versionId : undefined;
}
