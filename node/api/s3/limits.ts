// The limits on S3 requests. They are AWS's, where it has one. docs/s3.md lists them.

export const MAX_KEY_BYTES = 1024;
/** Of a put, a part or a copy. */
export const MAX_PUT_BYTES = 5 * 2 ** 30;
export const MAX_PAGE_KEYS = 1000;
export const MAX_DELETE_KEYS = 1000;
/** Names and values together. */
export const MAX_USER_METADATA_BYTES = 2048;

export const MAX_OBJECT_TAGS = 10;
export const MAX_BUCKET_TAGS = 50;
export const MAX_TAG_KEY_LENGTH = 128;
export const MAX_TAG_VALUE_LENGTH = 256;
/** CORS rules, or lifecycle rules. A bucket's settings are one row, so AWS's 1,000 lifecycle rules would not fit. */
export const MAX_RULES = 100;

/** A document with settings. */
export const MAX_XML_BYTES = 64 * 1024;
/** A document that lists keys to delete, or parts to join. */
export const MAX_LIST_XML_BYTES = 4 * 2 ** 20;
/** Of all documents over MAX_XML_BYTES that a node is receiving. */
export const MAX_HELD_XML_BYTES = 32 * 2 ** 20;
export const MAX_XML_DEPTH = 8;
/** Enough for 10,000 parts, each with its number, its ETag and its checksums. */
export const MAX_XML_ELEMENTS = 60_000;

/** All that a form has before its file. It is read before the form's signature can be checked. */
export const MAX_FORM_BYTES = 20 * 1024;
export const MAX_FORM_FIELDS = 100;
export const MAX_CHUNK_HEADER_BYTES = 128;
export const MAX_TRAILER_BYTES = 1024;

export const MAX_CLOCK_SKEW_MS = 15 * 60_000;
export const MAX_PRESIGNED_SECONDS = 7 * 86_400;
