// Copies and compares data as JSON sees it, where an undefined field is an absent one. Every reconcile does both to
// the whole status, and JSON.stringify and isDeepStrictEqual take several times as long.

type Fields = Record<string, unknown>;

const NO_FIELDS: ReadonlySet<string> = new Set();

function isObject(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null;
}

/** A deep copy, without the fields that are undefined. */
export function copyOf<T>(value: T): T {
  if (!isObject(value)) return value;
  if (Array.isArray(value)) return value.map(copyOf) as T;
  const copy: Fields = {};
  for (const key in value) {
    const field = value[key];
    if (field !== undefined) copy[key] = copyOf(field);
  }
  return copy as T;
}

/** Deep equality, apart from the fields with an ignored name, at any depth. */
export function isSameData(a: unknown, b: unknown, ignored = NO_FIELDS): boolean {
  if (a === b) return true;
  if (!isObject(a) || !isObject(b)) return false;
  if (Array.isArray(a) && Array.isArray(b)) {
    return a.length === b.length && a.every((item, index) => isSameData(item, b[index], ignored));
  }
  for (const key in a) if (!isSameData(a[key], b[key], ignored) && !ignored.has(key)) return false;
  for (const key in b) if (a[key] === undefined && b[key] !== undefined && !ignored.has(key)) return false;
  return true;
}
