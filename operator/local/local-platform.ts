// The Platform of one machine: a pod is a pair of child processes, and the API server is a data folder.

import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Logger } from 'pino';
import type { Role } from '../../common/bus/bus.js';
import { nodeName } from '../../common/layout.js';
import type { Status } from '../../common/resource/status.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import { ROLES } from '../plan/plan-context.js';
import type { Observation, Platform, Pod, UnappliedChange } from '../platform.js';
import type { DataFolder } from './data-folder.js';
import { relay } from './logger.js';
import { formerPort, MAX_PORT } from './ports.js';
import { type ProcessExit, SupervisedProcess } from './supervised-process.js';

/** As in the Dockerfile, which says why. */
const RUNTIME_ENVIRONMENT = {
  UV_THREADPOOL_SIZE: '16',
  MALLOC_ARENA_MAX: '2',
  NODE_OPTIONS: '--max-semi-space-size=8',
};
const COMMAND = fileURLToPath(new URL('../../cli/main.js', import.meta.url));

const CRASHES_TO_STALL = 4;
const HELD_ID = 'held';
const S3_PORT_OFFSET = 2000;

export interface LocalSettings {
  host: string;
  /** Node i serves on this port + i. With 0, each on any free one. */
  port: number;
  /** Node i serves S3 on this port + i. Unset: on its port + 2000, or on any free one if that is taken. */
  s3Port?: number;
  /** The operator serves its metrics here, and node i's writer and verifier on this + 1 + 2i and the next. */
  metricsPort?: number;
  redis?: string;
  authDir?: string;
  tlsDir?: string;
}

export interface LocalPlatformOptions {
  folder: DataFolder;
  settings: LocalSettings;
  log: Logger;
  onMessage: (message: unknown) => void;
  onChange: (ending?: ProcessExit) => void;
  onStatus: (status: Status) => void;
}

interface LocalPod extends Record<Role, SupervisedProcess> {
  id: string;
  template: string;
  stopped?: Promise<void>;
}

export class LocalPlatform implements Platform {
  readonly #options: LocalPlatformOptions;
  readonly #pods = new Map<string, LocalPod>();
  /** The nodes that are held stopped, and so have no processes. */
  readonly #held = new Set<string>();
  #status: Status | undefined;

  constructor(options: LocalPlatformOptions) {
    this.#options = options;
  }

  async read(): Promise<StoreCluster | undefined> {
    const resource = await this.#options.folder.read();
    this.#status = resource?.status ?? this.#status;
    return resource;
  }

  async observe(resource: StoreCluster): Promise<Observation> {
    const volumes = resource.status?.layout ? [] : await this.#options.folder.volumes();
    const own = volumes.filter(({ cluster }) => cluster === resource.metadata.name);
    return {
      pods: [
        ...[...this.#pods].map(([name, pod]) => describe(name, pod, templateOf(resource))),
        ...[...this.#held].map(describeHeld),
      ],
      volumes: Math.max(0, ...own.map(({ ordinal }) => ordinal + 1)),
    };
  }

  async writeStatus({ metadata }: StoreCluster, status: Status): Promise<StoreCluster | undefined> {
    const written = await this.#options.folder.edit((kept) => {
      const same =
        kept?.metadata.uid === metadata.uid && kept?.metadata.resourceVersion === metadata.resourceVersion;
      return kept && same ? { ...kept, status } : undefined;
    });
    if (written) this.#options.onStatus(status);
    return written;
  }

  run(resource: StoreCluster, nodes: number): Promise<UnappliedChange[]> {
    const names = Array.from({ length: nodes }, (_, ordinal) => nodeName(resource.metadata.name, ordinal));
    for (const name of this.#pods.keys()) if (!names.includes(name)) void this.#stop(name);
    for (const name of this.#held) if (!names.includes(name)) this.#held.delete(name);
    for (const [ordinal, name] of names.entries()) {
      if (this.#pods.has(name) || this.#held.has(name)) continue;
      if (resource.spec.stoppedNodes?.includes(name)) {
        this.#held.add(name);
        continue;
      }
      const [writer, verifier] = [
        this.#start(resource, ordinal, 'writer'),
        this.#start(resource, ordinal, 'verifier'),
      ];
      this.#pods.set(name, { id: randomUUID(), template: templateOf(resource), writer, verifier });
    }
    const unappliedChanges = (resource.status?.nodes ?? []).flatMap(({ name, ready }) => {
      const pod = ready ? undefined : this.#pods.get(name);
      const role = pod && ROLES.find((role) => pod[role].crashes >= CRASHES_TO_STALL);
      return role
        ? { stalled: true, message: `the ${role} of ${name} cannot start: ${pod[role].failure}` }
        : [];
    });
    return Promise.resolve(unappliedChanges);
  }

  /** Once the pod is gone, the next `run` makes its successor. */
  restart({ name, id }: Pod): Promise<void> {
    if (id === HELD_ID) this.#held.delete(name);
    else if (this.#pods.get(name)?.id === id) void this.#stop(name);
    return Promise.resolve();
  }

  /** The local platform has no Events, and the reconciler has already logged this one. */
  record(): void {}

  send(node: string, role: Role, text: string): void {
    this.#pods.get(node)?.[role].send(text);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#pods.keys()].map((name) => this.#stop(name)));
  }

  kill(): void {
    for (const pod of this.#pods.values()) for (const role of ROLES) pod[role].kill();
  }

  async #stop(name: string): Promise<void> {
    const pod = this.#pods.get(name);
    if (!pod) return;
    await (pod.stopped ??= Promise.all(ROLES.map((role) => pod[role].stop())).then(() => {
      this.#pods.delete(name);
      this.#options.onChange();
    }));
  }

  #start({ metadata }: StoreCluster, ordinal: number, role: Role): SupervisedProcess {
    const { folder, settings, onMessage, onChange } = this.#options;
    const name = nodeName(metadata.name, ordinal);
    const log = this.#options.log.child({ node: name, role });
    const { PIECESTORE_REDIS_URL: _url, ...inherited } = process.env;
    const common = [`--name=${name}`, `--data=${join(folder.path, name)}`, `--namespace=${folder.id}`];
    if (settings.metricsPort) {
      common.push(`--metrics-port=${settings.metricsPort + 1 + 2 * ordinal + ROLES.indexOf(role)}`);
    }
    // The Redis URL goes in the environment: it may hold a password, and `ps` shows arguments.
    const environment = {
      ...RUNTIME_ENVIRONMENT,
      ...inherited,
      NODE_OPTIONS: `${RUNTIME_ENVIRONMENT.NODE_OPTIONS} ${inherited.NODE_OPTIONS ?? ''}`,
      PIECESTORE_REDIS_URL: settings.redis,
    };
    return new SupervisedProcess({
      command: async () =>
        role === 'writer'
          ? {
              words: [COMMAND, 'node', ...common, ...(await this.#writerFlags(ordinal))],
              environment: { ...environment, ...(await this.#s3Environment(ordinal)) },
            }
          : { words: [COMMAND, 'verifier', ...common], environment },
      log,
      onLine: (line) => relay(log, line),
      onMessage,
      onChange,
    });
  }

  /**
   * Unless a port was asked for, the writer itself falls back to a free one. A probe from here could not tell whether
   * the port will still be free when the writer binds it.
   */
  async #s3Environment(ordinal: number): Promise<NodeJS.ProcessEnv> {
    const { host, port, s3Port } = this.#options.settings;
    const first = s3Port ?? (port === 0 ? 0 : port + S3_PORT_OFFSET);
    const isFixed = first !== 0 && first + ordinal <= MAX_PORT;
    const own = isFixed ? first + ordinal : await formerPort(host, this.#status?.nodes[ordinal]?.s3Url);
    return {
      PIECESTORE_ADMIN_DIR: this.#options.folder.adminFolder,
      PIECESTORE_S3_PORT: String(own),
      PIECESTORE_S3_PORT_FALLBACK: s3Port ? undefined : 'true',
    };
  }

  /** A writer that keeps its peer port is found again by the others even while no directive can reach them. */
  async #writerFlags(ordinal: number): Promise<string[]> {
    const { host, port, authDir, tlsDir } = this.#options.settings;
    const { url, peerUrl } = this.#status?.nodes[ordinal] ?? {};
    const flags = {
      host,
      port: port === 0 ? await formerPort(host, url) : port + ordinal,
      'peer-port': await formerPort(host, peerUrl),
      'advertise-host': ['0.0.0.0', '::'].includes(host) ? '127.0.0.1' : host,
      'auth-dir': authDir,
      'tls-dir': tlsDir,
    };
    return Object.entries(flags).flatMap(([flag, value]) =>
      value === undefined ? [] : `--${flag}=${value}`,
    );
  }
}

/** Nothing runs an image here, but changing its name is how a user restarts the nodes on newly installed code. */
function templateOf({ spec }: StoreCluster): string {
  return JSON.stringify([spec.image, spec.resources, spec.verifier]);
}

function describeHeld(name: string): Pod {
  return { name, id: HELD_ID, ready: false, outdated: false, stopped: true, running: true };
}

function describe(name: string, pod: LocalPod, template: string): Pod {
  const failing = ROLES.find((role) => pod[role].failure !== undefined);
  return {
    name,
    id: pod.id,
    ready: !pod.stopped && ROLES.every((role) => pod[role].pid !== undefined),
    outdated: pod.template !== template,
    problem: failing && `its ${failing} stopped: ${pod[failing].failure}`,
    pids: pod.stopped ? {} : { writer: pod.writer.pid, verifier: pod.verifier.pid },
  };
}
