// The commands that say what a change of policy would do, and change nothing.

import { type Command, InvalidArgumentError } from 'commander';
import type { Rule } from '../../common/policy/rules.js';
import { outputOption, wholeNumber, withConnection, withExamples } from './shared-options.js';

const actions = (): Promise<typeof import('../actions/policy.js')> => import('../actions/policy.js');
const trashDays = wholeNumber(0, 3650);

function addRule(text: string, earlier: Rule[] = []): Rule[] {
  const [, prefix, policy] = /^(.*\/)=(.*)$/s.exec(text) ?? [];
  if (prefix !== undefined && policy !== undefined) return [...earlier, { prefix, policy }];
  throw new InvalidArgumentError("Give a folder and its policy, such as 'logs/=ttl = 14d'.");
}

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
    .option('--from-rule <folder/=policy>', 'a rule in force; may be repeated', addRule)
    .option('--to-rule <folder/=policy>', 'a rule to change to; may be repeated', addRule)
    .option('--from-trash-days <n>', 'trashDays in force', trashDays, 7)
    .option('--to-trash-days <n>', 'trashDays to change to (default: unchanged)', trashDays)
    .addOption(outputOption())
    .action(async (from: string, to: string) => (await actions()).plan(from, to, plan.opts()));
  withExamples(
    plan,
    "policy plan 'versions = 3' 'any(versions = 1, ttl = 30d)' --to-trash-days 14",
    "policy plan 'versions = 3' 'versions = 3' --to-rule 'logs/=ttl = 14d'",
  );

  const preview = policy
    .command('preview')
    .summary('show what a policy would trash')
    .description('Show what a policy would trash in the running cluster now.')
    .argument('<policy>', 'the policy to try')
    .option('--rule <folder/=policy>', 'a rule to try with it; may be repeated', addRule)
    .option('--trash-days <n>', 'trashDays to try (default: as in force)', trashDays)
    .addOption(outputOption())
    .action(async (text: string) => (await actions()).preview(text, preview.opts()));
  withExamples(
    withConnection(preview),
    "policy preview 'any(versions = 1, ttl = 7d)'",
    "policy preview 'versions = 3' --rule 'logs/=ttl = 14d' --trash-days 2",
  );
}
