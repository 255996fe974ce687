/** Among the buckets of an access key, this stands for all that there are or will be. */
export const EVERY_BUCKET = '*';
