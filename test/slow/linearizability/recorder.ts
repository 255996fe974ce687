// Sends requests, and records what each asked, when, and what came of it. Every put has bytes of its own.

import { ABSENT, type Operation } from './porcupine.js';

const TIMEOUT_MS = 4000;

export interface Caller {
  client: number;
  url: string;
}

/** A value begins with the size of its bytes, so that a read can tell whether it got them all. */
const bytesOf = (value: string) => `${value} `.padEnd(parseInt(value), value);

function valueOf(bytes: string) {
  const [value = ''] = bytes.split(' ', 1);
  return bytes === bytesOf(value) ? value : 'bytes that nobody wrote';
}

export class Recorder {
  /** By path, such as `objects/a`. */
  readonly histories: Record<string, Operation[]> = {};
  /** How often each kind of request got each answer, under keys such as `PUT objects if-match 412`. */
  readonly answers: Record<string, number> = {};
  /** Answers that no request should get, whatever the faults. */
  readonly surprises: string[] = [];
  readonly #etags = new Map<string, string>();
  #clock = 0;

  /** Each of these returns nothing if the request left no trace in the history. */
  get(caller: Caller, path: string) {
    return this.#record(caller, 'GET', path, ABSENT);
  }

  /** `onlyIf` is ABSENT, or a value that an earlier answer has shown. */
  put(caller: Caller, path: string, sizeBytes: number, onlyIf?: string) {
    return this.#record(caller, 'PUT', path, `${sizeBytes}-${++this.#clock}`, onlyIf);
  }

  delete(caller: Caller, path: string, onlyIf?: string) {
    return this.#record(caller, 'DELETE', path, ABSENT, onlyIf);
  }

  async #record({ client, url }: Caller, method: string, path: string, value: string, onlyIf?: string) {
    const headers = this.#headersFor(onlyIf);
    const body = method === 'PUT' ? bytesOf(value) : undefined;
    const startedAt = ++this.#clock;
    const { status, text, etag } = await send(`${url}/v1/${path}`, { method, headers, body });
    const endedAt = ++this.#clock;

    const [space] = path.split('/');
    const request = [method, space, ...Object.keys(headers)].join(' ');
    this.answers[`${request} ${status}`] = (this.answers[`${request} ${status}`] ?? 0) + 1;
    if (status === 'unsent') return undefined;

    const writeOnce = method === 'PUT' && space === 'pieces';
    const successes = { GET: [200, 404, 410], PUT: [201] }[method] ?? [204];
    let outcome: Operation['outcome'] = 'unknown';
    if (successes.some((success) => success === status)) outcome = 'done';
    else if (writeOnce ? status === 409 : onlyIf !== undefined && status === 412) outcome = 'refused';
    else if (status !== 503 && status !== 'unanswered') this.surprises.push(`${request}: ${status} ${text}`);
    if (method === 'GET' && outcome !== 'done') return undefined;

    if (method === 'GET' && status === 200) value = valueOf(text!);
    if (outcome === 'done' && etag) this.#etags.set(value, etag);
    const operation: Operation = {
      client,
      kind: method === 'GET' ? 'read' : 'write',
      value,
      onlyIf: writeOnce ? ABSENT : onlyIf,
      outcome,
      startedAt,
      endedAt,
    };
    (this.histories[path] ??= []).push(operation);
    return operation;
  }

  #headersFor(onlyIf: string | undefined): Record<string, string> {
    if (onlyIf === undefined) return {};
    return onlyIf === ABSENT ? { 'if-none-match': '*' } : { 'if-match': this.#etags.get(onlyIf)! };
  }
}

async function send(url: string, request: RequestInit) {
  try {
    const response = await fetch(url, { ...request, signal: AbortSignal.timeout(TIMEOUT_MS) });
    return { status: response.status, text: await response.text(), etag: response.headers.get('etag') };
  } catch (error) {
    const { code } = ((error as Error).cause ?? {}) as NodeJS.ErrnoException;
    return { status: code === 'ECONNREFUSED' ? ('unsent' as const) : ('unanswered' as const) };
  }
}
