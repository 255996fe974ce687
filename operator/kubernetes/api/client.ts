// JSON over HTTPS to the Kubernetes API server. The client library supplies the credentials only:
// its generated calls have no deadline and drop fields whose names are reserved words.
import http, { type IncomingMessage } from 'node:http';
import https, { type RequestOptions } from 'node:https';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { type KubeconfigChoice, loadKubeconfig } from './kubeconfig.js';

const REQUEST_TIMEOUT_MS = 10_000;
/** What the library falls back to when it finds no configuration at all. */
const NO_SERVER = 'http://localhost:8080';

const CONTENT_TYPES = {
  POST: 'application/json',
  PUT: 'application/json',
  DELETE: 'application/json',
  MERGE: 'application/merge-patch+json',
  APPLY: 'application/apply-patch+yaml',
} as const;

type WriteVerb = keyof typeof CONTENT_TYPES;

/** The API server, or a node, answered and refused. */
export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
    this.name = 'ApiError';
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): error is ApiError {
  return error instanceof ApiError && statuses.includes(error.status);
}

export interface KubernetesApi {
  /** The namespace of the kubeconfig's context, or of the pod that this runs in. */
  readonly defaultNamespace: string;
  /** Resolves to undefined if there is no such object. */
  get<T>(path: string): Promise<T | undefined>;
  write<T>(verb: WriteVerb, path: string, body: object): Promise<T>;
  /** Yields one value per line of the answer, until the server closes it or the signal aborts. */
  stream<T>(path: string, signal: AbortSignal): AsyncIterable<T>;
}

/** Connects as kubectl would, or with the pod's service account. */
export function connect(choice: KubeconfigChoice = {}): KubernetesApi & { context: string } {
  const config = loadKubeconfig(choice);
  const server = config.getCurrentCluster()?.server.replace(/\/$/, '');
  if (server === undefined || server === NO_SERVER) {
    throw new Error('no Kubernetes cluster is configured: set KUBECONFIG, or choose a context with kubectl');
  }
  const proxied = Boolean(config.getCurrentCluster()?.proxyUrl);
  const transport = server.startsWith('https:') ? https : http;

  async function send(
    verb: WriteVerb | 'GET',
    path: string,
    signal: AbortSignal,
    body?: object,
  ): Promise<IncomingMessage> {
    const payload = body === undefined ? '' : JSON.stringify(body);
    const options: RequestOptions = {
      method: verb === 'MERGE' || verb === 'APPLY' ? 'PATCH' : verb,
      signal,
      headers: {
        'user-agent': 'piecestore',
        ...(verb !== 'GET' && {
          'content-type': CONTENT_TYPES[verb],
          'content-length': Buffer.byteLength(payload),
        }),
      },
    };
    await config.applyToHTTPSOptions(options);
    // The library makes an agent per call, which would cost a TLS handshake each time.
    if (!proxied) delete options.agent;
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      transport
        .request(`${server}${path}`, options, resolve)
        .on('error', (cause) => {
          reject(new Error(`cannot reach Kubernetes at ${server}: ${cause.message}`, { cause }));
        })
        .end(payload);
    });
    const status = response.statusCode ?? 0;
    if (status >= 300) throw new ApiError(status, errorMessage(status, await text(response)));
    return response;
  }

  async function exchange<T>(verb: WriteVerb | 'GET', path: string, body?: object): Promise<T> {
    return JSON.parse(await text(await send(verb, path, AbortSignal.timeout(REQUEST_TIMEOUT_MS), body))) as T;
  }

  return {
    context: config.getCurrentContext(),
    defaultNamespace: config.getContextObject(config.getCurrentContext())?.namespace ?? 'default',
    write: exchange,
    async get<T>(path: string): Promise<T | undefined> {
      try {
        return await exchange<T>('GET', path);
      } catch (error) {
        if (hasStatus(error, 404)) return undefined;
        throw error;
      }
    },
    async *stream<T>(path: string, signal: AbortSignal): AsyncIterable<T> {
      const response = await send('GET', path, signal);
      try {
        for await (const line of createInterface({ input: response })) yield JSON.parse(line) as T;
      } finally {
        response.destroy();
      }
    },
  };
}

function errorMessage(status: number, body: string): string {
  try {
    const { message } = JSON.parse(body) as { message?: string };
    if (message) return message;
  } catch {
    // A proxy in front of the API server may answer in plain text or HTML.
  }
  return `Kubernetes answered ${status}: ${body.slice(0, 200)}`;
}
