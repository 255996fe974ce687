// The commands that say what a change of policy would do, and change nothing.

import type { Command } from 'commander';
import { outputOption, wholeNumber, withConnection, withExamples } from './shared-options.js';

const actions = (): Promise<typeof import('../actions/policy.js')> => import('../actions/policy.js');
const trashDays = wholeNumber(0, 3650);

export function definePolicyCommands(program: Command): void {
  const policy = program
    .command('policy')
    .summary('see what a change of policy would do')
    .description('See what a change of policy would do. Nothing is changed.');
  withExamples(policy, "policy plan 'versions = 1' 'versions = 3'", "policy preview 'versions = 1'");

  const plan = policy
    .command('plan')
    .summary('show the steps from one retention to another')
    .description(
      'Compare two retentions, and show the order in which the processes would change. It needs no cluster.',
    )
    .argument('<old>', 'the policy in force')
    .argument('<new>', 'the policy to change to')
    .option('--from-trash-days <n>', 'trashDays in force', trashDays, 7)
    .option('--to-trash-days <n>', 'trashDays to change to (default: unchanged)', trashDays)
    .addOption(outputOption())
    .action(async (from: string, to: string) => (await actions()).plan(from, to, plan.opts()));
  withExamples(plan, "policy plan 'versions = 3' 'any(versions = 1, ttl = 30d)' --to-trash-days 14");

  const preview = policy
    .command('preview')
    .summary('show what a policy would trash')
    .description('Show what a policy would trash in the running cluster now.')
    .argument('<policy>', 'the policy to try')
    .addOption(outputOption())
    .action(async (text: string) => (await actions()).preview(text, preview.opts()));
  withExamples(withConnection(preview), "policy preview 'any(versions = 1, ttl = 7d)'");
}
