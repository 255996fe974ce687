// The commands that run until they are stopped.

import { type Command, Option } from 'commander';
import { DEFAULT_DATA, port, withExamples } from './shared-options.js';

type OptionsOf<Run extends (options: never) => unknown> = Parameters<Run>[0];

export function defineUp(program: Command): void {
  const up = program
    .command('up')
    .summary('run a cluster on this machine')
    .description('Run a cluster on this machine until interrupted, and restart its processes when they die.')
    .option(
      '-f, --file <file>',
      'a StoreCluster to apply first (default: the one kept in --data, or one node)',
    )
    .option('--data <dir>', 'where the resource and the volumes are kept', DEFAULT_DATA)
    .option('--host <address>', 'the address to serve on', '127.0.0.1')
    .option('--port <port>', 'node i serves on this port + i', port, 7070)
    .option(
      '--s3-port <port>',
      'node i serves S3 on this port + i (default: --port + 2000, or any free one)',
      port,
    )
    .option(
      '--metrics-port <port>',
      'serve metrics here, and those of node i on this + 1 + 2i and the next',
      port,
    )
    .option('--redis <url>', 'carry directives and reports through this Redis');
  withSecurity(up).action(async () => {
    const { runLocal } = await import('../../operator/local/run-local.js');
    await runLocal(up.opts<OptionsOf<typeof runLocal>>());
  });
  withExamples(up, 'up', 'up -f cluster.yaml --data /srv/piecestore --port 8080');
}

export function definePodCommands(program: Command): void {
  const node = withVolume(program.command('node'))
    .summary("run a node's writer")
    .description("Run a node's writer, which serves data and compacts. The operator starts it.")
    .option('--port <port>', 'the port for clients', port, 7070)
    .option('--peer-port <port>', 'the port for other nodes (default: any free one)', port)
    .option('--advertise-host <host>', 'the name by which others reach this node')
    .addOption(
      new Option('--s3-port <port>', 'the port for S3 (default: none)')
        .argParser(port)
        .env('PIECESTORE_S3_PORT'),
    )
    .addOption(
      new Option('--admin-dir <dir>', 'a folder with admin-token and s3-encryption-key').env(
        'PIECESTORE_ADMIN_DIR',
      ),
    );
  withSecurity(node).action(async () => {
    if (isHeld(node)) return hold(node);
    const { runWriter } = await import('../../node/processes/writer-process.js');
    await runWriter(node.opts<OptionsOf<typeof runWriter>>());
  });
  withExamples(node, 'node --name demo-0 --data /data --peer-port 7071 --metrics-port 9090');

  const verifier = withVolume(program.command('verifier'))
    .summary("run a node's verifier")
    .description(
      "Run a node's verifier, which checks each compaction and alone unlinks. The operator starts it.",
    )
    .action(async () => {
      if (isHeld(verifier)) return hold(verifier);
      const { runVerifier } = await import('../../node/processes/verifier-process.js');
      await runVerifier(verifier.opts<OptionsOf<typeof runVerifier>>());
    });
  withExamples(verifier, 'verifier --name demo-0 --data /data --metrics-port 9091');

  const operator = program
    .command('operator')
    .summary('run the Kubernetes operator')
    .description('Run the operator, which reconciles StoreClusters on Kubernetes.')
    .requiredOption('--image <image>', 'the image of nodes whose resource names none')
    .option('--redis-image <image>', "the image of each cluster's own Redis")
    .option('--namespace <namespace>', 'watch only this namespace (default: all)')
    .option('--metrics-port <port>', 'the port for metrics and probes (default: 9090)', port)
    .action(async () => {
      const { runOperator } = await import('../../operator/kubernetes/run-operator.js');
      await runOperator(operator.opts<OptionsOf<typeof runOperator>>());
    });
  withExamples(operator, 'operator --image registry.example/piecestore:0.1.0 --namespace storage');
}

/** The operator lists `spec.stoppedNodes` in the environment of every pod. */
function isHeld(command: Command): boolean {
  return (
    process.env.PIECESTORE_STOPPED_NODES?.split(',').includes(command.opts<{ name: string }>().name) ?? false
  );
}

async function hold(command: Command): Promise<void> {
  const { holdStopped } = await import('../../operator/kubernetes/held-process.js');
  await holdStopped(command.opts<OptionsOf<typeof holdStopped>>());
}

function withVolume(command: Command): Command {
  return command
    .requiredOption('--name <name>', "the node's name, such as demo-0")
    .requiredOption('--data <dir>', "the node's volume")
    .option('--namespace <namespace>', "the cluster's namespace")
    .option('--host <address>', 'the address to serve on', '127.0.0.1')
    .option('--metrics-port <port>', 'the port for metrics and probes (default: any free one)', port);
}

function withSecurity(command: Command): Command {
  return command
    .option('--auth-dir <dir>', 'a folder with read-token, write-token and cluster-token')
    .option('--tls-dir <dir>', 'a folder with tls.crt, tls.key and, unless the authority is public, ca.crt');
}
