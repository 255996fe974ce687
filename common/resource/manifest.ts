// Reads a StoreCluster from a file as people save it: YAML or JSON, in UTF-8 or UTF-16, alone or among other
// documents. Whatever is wrong is named by its line and path.

import { type Document, isMap, isNode, isScalar, LineCounter, parseAllDocuments, visit } from 'yaml';
import { z } from 'zod';
import { InputError } from '../input-error.js';
import { messageOf } from '../logger.js';
import { parsePolicy, PolicyError } from '../policy/parse.js';
import { retentionOf } from '../policy/rules.js';
import { checkTimeZone, slotAfter } from '../units/cron.js';
import { parseDuration } from '../units/duration.js';
import { parseQuantity } from '../units/quantity.js';
import { parseTimestamp } from '../units/timestamp.js';
import { checkRun } from './runs.js';
import type { Spec } from './spec.js';
import { storeClusterSchema } from './store-cluster.js';
import { explainIssue, explainSyntax, type ValidationIssue } from './validation-errors.js';

/** Well above the largest object that Kubernetes would store. */
export const MAX_MANIFEST_BYTES = 4 << 20;

const OTHER_METADATA =
  'namespace labels annotations uid generation resourceVersion creationTimestamp deletionTimestamp deletionGracePeriodSeconds generateName selfLink finalizers ownerReferences managedFields';

/** Accepts and ignores the metadata and status that `kubectl get -o yaml` adds. */
const manifestSchema = storeClusterSchema.extend({
  metadata: z.strictObject({
    name: storeClusterSchema.shape.metadata.shape.name,
    ...Object.fromEntries(OTHER_METADATA.split(' ').map((field) => [field, z.unknown().optional()])),
  }),
  status: z.unknown().optional(),
});

/** Kubernetes reads YAML 1.1, in which these words are booleans too. */
const OLD_BOOLEANS = ['yes', 'on', 'no', 'off'].map((word, index) => ({
  tag: 'tag:yaml.org,2002:bool',
  default: true,
  test: new RegExp(`^${word}$`, 'i'),
  resolve: () => index < 2,
}));

export interface ClusterManifest {
  name: string;
  spec: Spec;
}

interface FoundObject {
  document: Document;
  /** Where in the document, which may be a List. */
  path: PropertyKey[];
  value: { kind?: unknown; items?: unknown };
}

/** `source` names the file in messages. Throws InputError. */
export function parseManifest(bytes: Uint8Array, source: string): ClusterManifest {
  if (bytes.length > MAX_MANIFEST_BYTES) {
    throw new InputError(`${source} is over 4 MiB, so it is no StoreCluster`);
  }
  const lineCounter = new LineCounter();
  const at = (offset: number): string => `${source}:${lineCounter.linePos(offset).line}`;
  const options = { lineCounter, merge: true, prettyErrors: false, customTags: OLD_BOOLEANS };
  const text = decode(bytes, source);
  const objects = parseAllDocuments(text, options).flatMap((document) => {
    const error = syntaxErrorOf(document);
    if (!error) return objectsOf(document, at);
    const line = text.split('\n')[lineCounter.linePos(error.offset).line - 1] ?? '';
    throw new InputError(`${at(error.offset)}: ${explainSyntax(line, error.message)}`);
  });
  const { document, path, value } = choose(objects, source);
  const cut = valueCutAtComma(document.getIn([...path, 'spec'], true));
  if (cut) {
    throw new InputError(
      `${at(cut.offset)}: the value of ${cut.field} ends at its first comma, as it is inside { }: put it in quotes`,
    );
  }

  const parsed = manifestSchema.safeParse(value, { reportInput: true });
  const mistakes: ValidationIssue[] = parsed.success
    ? mistakesIn(parsed.data.spec)
    : parsed.error.issues.flatMap((issue) => explainIssue(manifestSchema, issue));
  if (parsed.success && mistakes.length === 0) {
    return { name: parsed.data.metadata.name, spec: parsed.data.spec };
  }
  const lines = mistakes.map(
    (mistake) => `${at(offsetOf(document, [...path, ...mistake.path]))}: ${mistake.message}`,
  );
  const more = lines.length > 5 ? `; and ${lines.length - 5} more` : '';
  throw new InputError(lines.slice(0, 5).join('; ') + more);
}

/** What the schema lets through, but Kubernetes or the operator would refuse. */
function mistakesIn({ gc, compaction, repair, restore, runs = [] }: Spec): ValidationIssue[] {
  const mistakes: ValidationIssue[] = [];
  const check = (path: PropertyKey[], read: () => unknown): void => {
    try {
      read();
    } catch (error) {
      if (!(error instanceof InputError || error instanceof PolicyError)) throw error;
      mistakes.push({ path, message: `${z.core.toDotPath(path)}: ${error.message}` });
    }
  };
  const field = <V>(path: string, value: V | undefined, parse: (value: V) => unknown): void =>
    check(['spec', ...path.split('.')], () => value === undefined || parse(value));
  field('gc.policy', gc.policy, parsePolicy);
  if (mistakes.length === 0) field('gc.rules', gc, retentionOf);
  field('gc.effectiveAt', gc.effectiveAt, parseTimestamp);
  field('compaction.schedule', compaction.schedule, (schedule) => slotAfter(schedule, 'UTC', Date.now()));
  field('compaction.timeZone', compaction.timeZone, checkTimeZone);
  field('compaction.requestedAt', compaction.requestedAt, parseTimestamp);
  field('compaction.bytesPerSecond', compaction.bytesPerSecond, parseQuantity);
  field('repair.bytesPerSecond', repair.bytesPerSecond, parseQuantity);
  field('restore.requestedAt', restore.requestedAt, parseTimestamp);
  field('restore.since', restore.since, parseTimestamp);
  check(['spec', 'compaction', 'window'], () => {
    if (compaction.window && parseDuration(compaction.window) === 0) {
      throw new InputError('it must be more than zero');
    }
  });
  for (const [index, run] of runs.entries()) {
    check(['spec', 'runs', index], () => {
      if (runs.findIndex(({ name }) => name === run.name) < index) {
        throw new InputError(`two runs are named ${run.name}`);
      }
      checkRun(run);
    });
  }
  return mistakes;
}

function decode(bytes: Uint8Array, source: string): string {
  // As YAML prescribes: a byte-order mark, or else where the zero byte of the first character is.
  const [first, second] = bytes;
  const isBigEndian = first === 0 || (first === 0xfe && second === 0xff);
  const isLittleEndian = second === 0 || (first === 0xff && second === 0xfe);
  const text = new TextDecoder(isBigEndian ? 'utf-16be' : isLittleEndian ? 'utf-16le' : 'utf-8').decode(
    bytes,
  );
  if (text.includes('\0')) throw new InputError(`${source} is not text in UTF-8 or UTF-16: save it as UTF-8`);
  // Concatenated files have a byte-order mark at the start of each part.
  return text.replace(/\r\n?/g, '\n').replace(/^\uFEFF+/gm, '');
}

function syntaxErrorOf(document: Document): { offset: number; message: string } | undefined {
  const [error] = document.errors;
  let found = error && { offset: error.pos[0], message: error.message };
  visit(document, {
    Alias(_key, alias) {
      if (alias.resolve(document)) return;
      found ??= { offset: alias.range?.[0] ?? 0, message: `there is no anchor &${alias.source}` };
    },
  });
  return found;
}

/** In `{schedule: 0 3 * * 1,4}` YAML reads `4` as a field with no value, which would be dropped in silence. */
function valueCutAtComma(spec: unknown): { field: string; offset: number } | undefined {
  let found: { field: string; offset: number } | undefined;
  visit(isNode(spec) ? spec : null, {
    Map(_key, { flow, items }) {
      for (const [index, { key, value }] of items.entries()) {
        const isPlainText = isScalar(value) && value.type === 'PLAIN' && typeof value.value === 'string';
        if (flow && isPlainText && isScalar(key) && items[index + 1]?.value === null) {
          found ??= { field: String(key.value), offset: value.range?.[0] ?? 0 };
        }
      }
    },
  });
  return found;
}

function objectsOf(document: Document, at: (offset: number) => string): FoundObject[] {
  let value: unknown;
  try {
    value = dropEmptyFields(document.toJS());
  } catch (cause) {
    throw new InputError(`${at(offsetOf(document, []))}: ${messageOf(cause)}`);
  }
  if (typeof value !== 'object' || value === null) return [];
  const { kind, items } = value as FoundObject['value'];
  if (kind !== 'List' || !Array.isArray(items)) return [{ document, path: [], value }];
  return items.map((item: object | null, index) => ({ document, path: ['items', index], value: item ?? {} }));
}

/** Drops empty fields, as Kubernetes does. Throws for a value that was not valid UTF-8. */
function dropEmptyFields(value: unknown): unknown {
  const text = JSON.stringify(value, (_key, inner: unknown) =>
    typeof inner === 'number' && !Number.isFinite(inner) ? String(inner) : inner,
  );
  return JSON.parse(text, (key, inner: unknown) => {
    if (typeof inner === 'string' && inner.includes('\uFFFD')) {
      throw new Error(`the value of ${key} is not in UTF-8: save the file as UTF-8`);
    }
    return inner ?? undefined;
  });
}

function choose(objects: FoundObject[], source: string): FoundObject {
  const clusters = objects.filter(({ value }) => value.kind === 'StoreCluster');
  if (clusters.length > 1) {
    throw new InputError(`${source} holds ${clusters.length} StoreClusters, and a data folder runs only one`);
  }
  // A single object of another kind is probably a typo in `kind`, which the schema will report.
  const chosen = clusters[0] ?? (objects.length === 1 ? objects[0] : undefined);
  if (!chosen) throw new InputError(`${source} holds no document with kind: StoreCluster`);
  return chosen;
}

/** The offset in the text of the field, or of its nearest parent if the file lacks the field. */
function offsetOf(document: Document, path: PropertyKey[]): number {
  if (path.length === 0) return document.contents?.range?.[0] ?? 0;
  const parent: unknown = document.getIn(path.slice(0, -1), true);
  const key = isMap(parent)
    ? parent.items.find((pair) => isScalar(pair.key) && pair.key.value === path.at(-1))?.key
    : document.getIn(path, true);
  return (isNode(key) ? key.range?.[0] : undefined) ?? offsetOf(document, path.slice(0, -1));
}
