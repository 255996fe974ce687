// The commands that read or change a StoreCluster, on this machine or on Kubernetes, and the one that checks a volume.

import type { Command } from 'commander';
import { Option } from 'commander';
import { parseDuration } from '../../common/units/duration.js';
import { parseTimestamp } from '../../common/units/timestamp.js';
import { DEFAULT_DATA, durationMs, outputOption, parsedBy, withExamples } from './shared-options.js';

const cluster = (): Promise<typeof import('../actions/cluster.js')> => import('../actions/cluster.js');

const sinceMs = parsedBy((text) => {
  const timeMs = /^\d{4}-/.test(text) ? parseTimestamp(text) : Math.max(0, Date.now() - parseDuration(text));
  if (timeMs > Date.now()) throw new RangeError('It is in the future, so nothing would come back');
  return timeMs;
});

export function defineClusterCommands(program: Command): void {
  const apply = program
    .command('apply')
    .summary('change the local cluster')
    .description('Change the StoreCluster of a cluster on this machine. On Kubernetes, use `kubectl apply`.')
    .requiredOption('-f, --file <file>', 'a StoreCluster in YAML or JSON, or - for standard input')
    .option('--data <dir>', 'the folder that `up` was given', DEFAULT_DATA);
  withWait(apply, 'until the change is in force on every node').action(async () =>
    (await cluster()).apply(apply.opts()),
  );
  withExamples(apply, 'apply -f cluster.yaml --wait');

  const status = withTarget(program.command('status'))
    .summary('show health, space and work under way')
    .description("Show each node's health and space, when that space comes back, and any work under way.")
    .addOption(outputOption())
    .action(async (name?: string) => (await cluster()).status({ name, ...status.opts() }));
  withExamples(status, 'status', 'status demo -n storage -o json');

  const compact = withTarget(program.command('compact'))
    .summary('run a GC round now')
    .description(
      'Run a GC round now: trash what is no longer retained, drop what is due, and free its space.',
    );
  withWait(compact, 'until it is done and verified on every node').action(async (name?: string) =>
    (await cluster()).compact({ name, ...compact.opts() }),
  );
  withExamples(compact, 'compact --wait', 'compact demo -n storage --wait --timeout 2h');

  const restore = withTarget(program.command('restore'))
    .summary('undo deleting')
    .description(
      'Bring back everything in trash, and undo every delete that is in trash or less than trashDays old.',
    )
    .option(
      '--since <time>',
      'undo the deletes after this time, however old: a duration ago, such as 1h, or an RFC 3339 time',
      sinceMs,
    );
  withWait(restore, 'until it is done on every node').action(async (name?: string) =>
    (await cluster()).restore({ name, ...restore.opts() }),
  );
  withExamples(restore, 'restore --since 1h --wait', 'restore demo -n storage');
}

export function defineFsck(program: Command): void {
  const fsck = program
    .command('fsck')
    .summary("check a stopped node's volume")
    .description(
      "Check every checksum and reference on a stopped node's volume. Without --repair it changes nothing.",
    )
    .argument('<dir>', 'the volume')
    .option('--repair', 'rebuild what can be rebuilt from the volume itself')
    .addOption(outputOption())
    .action(async (volume: string) => (await import('../actions/fsck.js')).checkVolume(volume, fsck.opts()));
  withExamples(fsck, 'fsck .piecestore/demo-0', 'fsck /data --repair');
}

function withTarget(command: Command): Command {
  return command
    .argument('[name]', 'a StoreCluster on Kubernetes (default: the cluster on this machine)')
    .option('-n, --namespace <namespace>', "its namespace (default: the current context's)")
    .addOption(
      new Option('--data <dir>', `the folder that \`up\` was given (default: "${DEFAULT_DATA}")`).conflicts(
        'namespace',
      ),
    );
}

function withWait(command: Command, until: string): Command {
  const timeout = new Option('--timeout <duration>', 'wait, but fail after this long; the work goes on');
  return command
    .option('--wait', `wait ${until}`)
    .addOption(timeout.argParser(durationMs).implies({ wait: true }));
}
