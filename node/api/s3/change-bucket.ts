import type { BucketSettings } from '../../replication/buckets/bucket.js';
import type { S3Exchange } from './exchange.js';

/** Returns once every node goes by the new settings. */
export async function changeBucket(exchange: S3Exchange, settings: Partial<BucketSettings>): Promise<void> {
  await exchange.coordinator.buckets.update(exchange.bucketName, () => settings);
  exchange.logChange({ settings });
}
