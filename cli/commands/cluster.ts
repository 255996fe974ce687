// The commands that read or change a StoreCluster, on this machine or on Kubernetes, and the one that checks a volume.

import type { Command } from 'commander';
import { Option } from 'commander';
import {
  DEFAULT_DATA,
  durationMs,
  outputOption,
  futureMs,
  PAST_TIME,
  pastMs,
  withConnection,
  withExamples,
} from './shared-options.js';

const cluster = (): Promise<typeof import('../actions/cluster.js')> => import('../actions/cluster.js');

export function defineClusterCommands(program: Command): void {
  defineApply(program);

  const status = withTarget(program.command('status'))
    .summary('show health, space and work under way')
    .description("Show each node's health and space, when that space comes back, and any work under way.")
    .option('--check', 'exit with 1 unless every node is ready and nothing is stalled')
    .addOption(outputOption())
    .action(async (name?: string) => (await cluster()).status({ name, ...flagsOf(status) }));
  withExamples(status, 'status', 'status --check', 'status demo -n storage -o json');

  const compact = withTarget(program.command('compact'))
    .summary('run a GC round, now or later')
    .description('Run a GC round: trash what is no longer retained, drop what is due, and free its space.')
    .addOption(atOption());
  withWait(compact, 'until it is done and verified on every node').action(async (name?: string) =>
    (await cluster()).compact({ name, ...flagsOf(compact) }),
  );
  withExamples(compact, 'compact --wait', 'compact --at 8h', 'compact demo -n storage --wait --timeout 2h');

  defineRestore(program);

  const runs = withTarget(program.command('runs'))
    .summary('show what is upcoming and what has run')
    .description(
      'Show the compactions, restores and changes of retention that are upcoming, running or over.',
    )
    .addOption(outputOption())
    .action(async (name?: string) => (await cluster()).runs({ name, ...flagsOf(runs) }));
  withExamples(runs, 'runs', 'runs demo -n storage -o json');

  const cancel = withTarget(program.command('cancel').argument('<run>', 'its name, as `runs` shows it'))
    .summary('withdraw or stop a run')
    .description('Withdraw or stop a run that `compact` or `restore` asked for. What it has done stays done.')
    .action(async (run: string, name?: string) =>
      (await cluster()).cancel(run, { name, ...flagsOf(cancel) }),
    );
  withExamples(cancel, 'cancel restore-mjk2x1c07f', 'cancel compaction-mjk2x1c07f demo -n storage');
}

function defineApply(program: Command): void {
  const apply = program
    .command('apply')
    .summary('change the local cluster')
    .description('Change the StoreCluster of a cluster on this machine. On Kubernetes, use `kubectl apply`.')
    .requiredOption('-f, --file <file>', 'a StoreCluster in YAML or JSON, or - for standard input')
    .option('--data <dir>', 'the folder that `up` was given', DEFAULT_DATA)
    .addOption(dryRunOption("show the roll-out's steps and what the new retention would trash"))
    .option('-y, --yes', 'do not ask before a retention that trashes current versions or drops trash sooner');
  withConnection(withWait(apply, 'until the change is in force on every node')).action(async () =>
    (await import('../actions/apply.js')).apply({ ...flagsOf(apply), hasUrlFlag: hasUrlFlag(apply) }),
  );
  withExamples(apply, 'apply -f cluster.yaml --wait', 'apply -f cluster.yaml --dry-run');
}

function defineRestore(program: Command): void {
  const to = new Option('--to <time>', `give each object the content that it had then: ${PAST_TIME}`);
  const restore = withTarget(program.command('restore'))
    .summary('undo deleting, or take a folder back in time')
    .description(
      'Bring back everything in trash, and undo every delete that is in trash or less than trashDays old. With --to, undo overwrites too.',
    )
    .option('--prefix <folder>', 'restore only the objects in this folder')
    .option(
      '--since <time>',
      `undo the deletes after this time, however old: ${PAST_TIME}`,
      pastMs('so nothing would come back', 'start'),
    )
    .addOption(to.argParser(pastMs('and a restore only goes back')).conflicts('since'))
    .option('--exact', 'with --to and --prefix, also delete the objects that did not exist then')
    .addOption(atOption())
    .addOption(dryRunOption('show what it would do now').conflicts('at'));
  withConnection(withWait(restore, 'until it is done on every node')).action(async (name?: string) =>
    (await import('../actions/restore.js')).restore({
      name,
      ...flagsOf(restore),
      hasUrlFlag: hasUrlFlag(restore),
    }),
  );
  withExamples(
    restore,
    'restore --since 1h --wait',
    'restore --prefix photos --to 2h --exact --dry-run',
    'restore demo -n storage --at 30m',
  );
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
    .option('--context <context>', "the kubeconfig's context (default: the current one)")
    .option('--kubeconfig <file>', 'the kubeconfig (default: as kubectl finds it)')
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

function atOption(): Option {
  const description = 'run later: a duration from now, such as 8h, or a time';
  return new Option('--at <time>', description).argParser(futureMs);
}

function dryRunOption(shows: string): Option {
  return new Option('--dry-run', `${shows}, and change nothing`).conflicts(['wait', 'timeout']);
}

function hasUrlFlag(command: Command): boolean {
  return command.getOptionValueSource('url') === 'cli';
}

/** A typed --data settles which cluster is meant. Otherwise PIECESTORE_URL must not point at another. */
function flagsOf<Flags extends object>(command: Command): Flags {
  const isChosen = command.getOptionValueSource('data') === 'cli';
  return { ...command.opts<Flags>(), environmentUrl: isChosen ? undefined : process.env.PIECESTORE_URL };
}
