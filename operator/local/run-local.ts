// `piecestore up`: the operator and all the nodes of one cluster, on this machine, until a signal ends it.

import { randomBytes } from 'node:crypto';
import type { Logger } from 'pino';
import { systemClock } from '../../common/async/clock.js';
import type { OperatorBus } from '../../common/bus/bus.js';
import { messageReceiver } from '../../common/bus/message-decoder.js';
import { type Report, reportSchema } from '../../common/bus/messages.js';
import { InputError } from '../../common/input-error.js';
import type { ClusterManifest } from '../../common/resource/manifest.js';
import { isUp } from '../../common/resource/resource-client.js';
import { specSchema } from '../../common/resource/spec.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import { Reconciler } from '../reconciler.js';
import { ensureAdminFolder } from './admin-folder.js';
import { DataFolder } from './data-folder.js';
import { firstSteps } from './first-steps.js';
import { startingStatus } from './idle-status.js';
import { LocalPlatform, type LocalSettings } from './local-platform.js';
import { createLog } from './logger.js';
import { checkExposure, checkPorts } from './preflight.js';
import { applyManifest, readManifest } from './resource-client.js';

const DEFAULT_NAME = 'demo';
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

export interface LocalOptions extends LocalSettings {
  file?: string;
  data: string;
}

export async function runLocal(options: LocalOptions): Promise<void> {
  checkExposure(options);
  const manifest = options.file === undefined ? undefined : await readManifest(options.file);
  const folder = new DataFolder(options.data);
  const releaseFolder = await folder.tryLock('up');
  if (!releaseFolder) {
    throw new Error(
      `another \`piecestore up\` is running on ${options.data}: change its cluster with \`piecestore apply\`, or give another --data`,
    );
  }
  try {
    const resource = await prepare(folder, options, manifest);
    const releaseRunning = await folder.lock('running');
    await serve(folder, options, resource.metadata.name).finally(releaseRunning);
  } finally {
    await releaseFolder();
  }
}

async function prepare(
  folder: DataFolder,
  options: LocalOptions,
  manifest?: ClusterManifest,
): Promise<StoreCluster> {
  const kept = await folder.read();
  const wanted =
    manifest ?? (kept ? { name: kept.metadata.name, spec: kept.spec } : await newManifest(folder));
  await checkPorts(options, Math.max(wanted.spec.nodes, kept?.status?.replicas ?? 0), kept?.status);
  await ensureAdminFolder(folder);
  const resource = kept && !manifest ? kept : (await applyManifest(folder, wanted)).resource;
  return folder.edit((latest = resource) => ({ ...latest, status: startingStatus(latest) }));
}

async function newManifest(folder: DataFolder): Promise<ClusterManifest> {
  const [volume] = await folder.volumes();
  if (!volume) return { name: DEFAULT_NAME, spec: specSchema.parse({}) };
  // Do not fall back to the default spec: its retention might delete what the lost resource retained.
  throw new InputError(
    `${folder.path} has the volume ${volume.cluster}-${volume.ordinal} but no StoreCluster: give that with -f, or give another --data`,
  );
}

async function serve(folder: DataFolder, settings: LocalSettings, cluster: string): Promise<void> {
  const log = createLog();
  const exporter = settings.metricsPort
    ? await (await import('./metrics-server.js')).serveMetrics(settings.host, settings.metricsPort, cluster)
    : undefined;
  const redis = await connectRedis(settings, cluster, folder, log);
  let onReport: ((report: Report) => void) | undefined;
  let announced = '';
  let end: (failure?: Error) => void;
  const ended = new Promise<Error | undefined>((resolve) => (end = resolve));

  const platform = new LocalPlatform({
    folder,
    settings,
    log,
    onMessage: messageReceiver(reportSchema, log, (report) => onReport?.(report)),
    onChange(ending) {
      reconciler.wake();
      // A process that refuses its flags, such as a folder without tokens, will do so every time.
      if (ending?.exitCode === 2 && !announced) end(new InputError(ending.reason));
    },
    onStatus(status) {
      const urls = status.nodes.map(({ url }) => url).join(' ');
      if (!isUp(status) || urls === announced) return;
      process.stdout.write(`storecluster/${cluster} is serving on ${urls}\n`);
      if (!announced) process.stderr.write(firstSteps(status, settings, folder));
      announced = urls;
    },
  });
  const bus: OperatorBus = redis ?? {
    problem: undefined,
    listen: (listener) => (onReport = listener),
    send: (directive) => platform.send(directive.node, directive.role, JSON.stringify(directive)),
    close: () => Promise.resolve(),
  };
  const reconciler = new Reconciler({
    platform,
    bus,
    clock: systemClock,
    log,
    randomBytes,
    metrics: exporter?.metrics,
  });
  const unwatch = folder.watch(() => reconciler.wake());

  // npm forwards Ctrl-C, so one key press arrives twice. Only a signal over a second later kills the nodes.
  let askedAtMs: number | undefined;
  const onSignal = (): void => {
    askedAtMs ??= performance.now();
    if (performance.now() - askedAtMs > 1000) platform.kill();
    end();
  };
  for (const signal of SIGNALS) process.on(signal, onSignal);
  // Keep serving if standard output is closed.
  process.stdout.on('error', () => undefined);
  log.info({}, `starting ${cluster} in ${folder.path}`);

  const failure = await ended;
  unwatch();
  await reconciler.stop();
  await platform.close();
  await bus.close();
  exporter?.close();
  for (const signal of SIGNALS) process.off(signal, onSignal);
  if (failure) throw failure;
  log.info({}, 'stopped');
}

async function connectRedis(
  { redis: url }: LocalSettings,
  cluster: string,
  folder: DataFolder,
  log: Logger,
): Promise<OperatorBus | undefined> {
  if (url === undefined) return undefined;
  const { connectOperatorToRedis } = await import('../../common/bus/redis-bus.js');
  const { PIECESTORE_REDIS_PASSWORD: password, PIECESTORE_REDIS_CA: ca } = process.env;
  return connectOperatorToRedis({ url, password, ca, cluster, namespace: folder.id, log });
}
