/** `end` is not included. */
export interface ByteRange {
  start: number;
  end: number;
}

/**
 * The bytes that a Range header asks for (RFC 9110, 14.2). Undefined if the header is to be ignored, and all the
 * content sent: it is malformed, or has another unit or several ranges.
 */
export function parseRange(header: string, sizeBytes: number): ByteRange | 'unsatisfiable' | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(header) ?? [];
  if (!first) {
    if (!last) return undefined;
    if (+last === 0) return 'unsatisfiable';
    // Content-Range cannot describe a suffix of empty content, so ignore the header then.
    return sizeBytes === 0 ? undefined : { start: Math.max(0, sizeBytes - +last), end: sizeBytes };
  }
  if (last && +last < +first) return undefined;
  if (+first >= sizeBytes) return 'unsatisfiable';
  return { start: +first, end: last ? Math.min(+last + 1, sizeBytes) : sizeBytes };
}
