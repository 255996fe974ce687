// `piecestore verifier`: the process around a node's verifier.

import { getPriority, setPriority } from 'node:os';
import { resolve } from 'node:path';
import type { Registry } from 'prom-client';
import { connectProcess } from '../../common/bus/process-bus.js';
import { MAX_FEATURE_LEVEL } from '../../common/feature-level.js';
import { DiskHealth } from '../disk/disk-health.js';
import { monitoredFileSystem } from '../disk/monitored-file-system.js';
import { systemHost } from '../disk/system-host.js';
import { verifierMetrics } from '../metrics/verifier.js';
import { Verifier } from '../verifier/verifier.js';
import { type Lifecycle, listen, type ProcessOptions, runProcess } from './lifecycle.js';
import { monitoringServer } from './monitoring-server.js';
import { openWithRetries } from './open-volume.js';
import { startReporting } from './reporter.js';

export function runVerifier(options: ProcessOptions): Promise<void> {
  return runProcess('verifier', options, (lifecycle) => verify(options, lifecycle));
}

async function verify(options: ProcessOptions, lifecycle: Lifecycle): Promise<void> {
  const { name: node, namespace } = options;
  const { log } = lifecycle;
  yieldToWriter();
  const state: { verifier?: Verifier; registry?: Registry; problem?: string } = {};
  const system = systemHost(log);
  // The verifier reports its own I/O errors, but cannot report a disk call that hangs. This monitor does.
  const health = new DiskHealth(system.clock);
  const host = { ...system, fs: monitoredFileSystem(system.fs, health) };

  const monitor = monitoringServer({
    notReadyReason: () =>
      state.verifier ? state.verifier.report().problem : (state.problem ?? 'it is opening its volume'),
    registry: () => state.registry,
  });
  const metricsPort = await listen(monitor, options.host, options.metricsPort, log);
  const bus = connectProcess({
    node,
    role: 'verifier',
    namespace,
    log,
    onDirective: (directive) => void state.verifier?.applyDirective(directive),
  });
  const reporter = startReporting(
    node,
    log,
    (report) => bus.report(report),
    () => {
      const report = state.verifier?.report();
      const problem = health.hang() ?? (report ?? state).problem;
      if (report) return { role: 'verifier', ...report, problem };
      return problem === undefined
        ? undefined
        : { role: 'verifier', problem, maxFeatureLevel: MAX_FEATURE_LEVEL, receiptVersions: [], backlog: 0 };
    },
  );

  const verifier = await openWithRetries(
    lifecycle,
    () => Verifier.open({ host, volume: resolve(options.data), node }),
    (problem) => (state.problem = problem),
  );
  if (verifier) {
    Object.assign(state, { verifier, registry: verifierMetrics(verifier, log) });
    verifier.onChange = () => reporter.wake();
    reporter.wake();
    log.info({ metricsPort }, 'verifying');
  }

  await lifecycle.stopped;
  await reporter.stop();
  await Promise.all([bus.close(), verifier?.close()]);
}

/** Five steps of niceness give the writer three quarters of a shared core, roughly as the pod's CPU requests do. */
function yieldToWriter(): void {
  try {
    setPriority(Math.min(getPriority() + 5, 19));
  } catch {
    // Some sandboxes forbid changing the priority. Requests are then only a little slower.
  }
}
