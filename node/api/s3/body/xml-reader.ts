// Reads a document into plain data, and checks that against a schema. An element with children becomes an object, any
// other its text, and one that repeats a list. An element that the schema does not know is refused: ignoring part of a
// filter or a condition would delete more than the client asked for.

import { SaxesParser } from 'saxes';
import { z } from 'zod';
import { quote } from '../../http/problem.js';
import { S3Error } from '../errors.js';
import { MAX_XML_DEPTH, MAX_XML_ELEMENTS } from '../limits.js';

interface OpenElement {
  text: string;
  children?: Map<string, unknown[]>;
}

/** The schema of an element with children. It may also be empty. */
export function element<Shape extends z.ZodRawShape>(shape: Shape): z.ZodType<z.output<z.ZodObject<Shape>>> {
  return z.preprocess(
    (value) => (typeof value === 'string' && value.trim() === '' ? {} : value),
    z.strictObject(shape),
  );
}

/** The schema of an element that may occur any number of times. */
export function repeated<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return z
    .preprocess((value) => (Array.isArray(value) ? (value as unknown[]) : [value]), z.array(item))
    .default([]);
}

export const xmlInteger = z
  .string()
  .regex(/^\s*-?\d{1,15}\s*$/, 'Expected a whole number')
  .transform(Number);
export const xmlBoolean = z.stringbool({ truthy: ['true', '1'], falsy: ['false', '0'] });
export const xmlTime = z.iso.datetime({ offset: true }).transform(Date.parse);

export function parseXml<T>(bytes: Buffer, root: string, schema: z.ZodType<T>): T {
  const [content] = treeOf(bytes).children?.get(root) ?? [];
  if (content === undefined) throw malformed(`its root must be ${root}`);
  const { data, error } = schema.safeParse(content);
  if (!error) return data;
  const issue = error.issues[0]!;
  const path = [root, ...issue.path.filter((step) => typeof step === 'string')].join('/');
  throw malformed(
    issue.code === 'unrecognized_keys'
      ? `${path} cannot have ${quote(issue.keys[0]!)}`
      : `${path}: ${issue.message}`,
  );
}

function treeOf(bytes: Buffer): OpenElement {
  const open: OpenElement[] = [{ text: '' }];
  let elements = 0;
  const parser = new SaxesParser();
  const addText = (text: string): void => void (open.at(-1)!.text += text);
  parser.on('text', addText);
  parser.on('cdata', addText);
  parser.on('error', ({ message }) => {
    throw malformed(quote(message));
  });
  parser.on('doctype', () => {
    throw malformed('it may have no DOCTYPE');
  });
  const count = (): void => {
    if (++elements <= MAX_XML_ELEMENTS) return;
    throw malformed(`it may have ${MAX_XML_ELEMENTS} elements and attributes`);
  };
  parser.on('attribute', count);
  parser.on('opentag', () => {
    if (open.length > MAX_XML_DEPTH) throw malformed(`it may be ${MAX_XML_DEPTH} elements deep`);
    count();
    open.push({ text: '' });
  });
  parser.on('closetag', ({ name }) => {
    const value = valueOf(open.pop()!, name);
    const siblings = (open.at(-1)!.children ??= new Map<string, unknown[]>());
    if (siblings.has(name)) siblings.get(name)!.push(value);
    else siblings.set(name, [value]);
  });
  parser.write(textOf(bytes)).close();
  return open[0]!;
}

function valueOf({ text, children }: OpenElement, name: string): unknown {
  if (!children) return text;
  if (text.trim() !== '') throw malformed(`${quote(name)} has both text and elements`);
  return Object.fromEntries(
    [...children].map(([child, values]) => [child, values.length > 1 ? values : values[0]]),
  );
}

function textOf(bytes: Buffer): string {
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch {
    throw malformed('it is not UTF-8');
  }
}

export function malformed(fault: string): S3Error {
  return new S3Error('MalformedXML', `The XML is not valid: ${fault}.`);
}
