// `policy plan` and `policy preview`.

import { InputError } from '../../common/input-error.js';
import { messageOf } from '../../common/logger.js';
import type { Relation, Retention, RolloutPlan } from '../../common/policy/library.js';
import { planRollout } from '../../common/policy/library.js';
import { portablePolicy } from '../../common/policy/parse.js';
import { parseRules, printRules, retentionOf, type Rule } from '../../common/policy/rules.js';
import type { PolicyPreview } from '../client/types.js';
import type { OutputFlags } from '../commands/shared-options.js';
import { counted, humanSize, table } from '../terminal/format.js';
import { jsonLines, print } from '../terminal/output.js';
import type { ConnectionFlags } from './connect.js';

const VERDICTS: Record<Relation, string> = {
  equivalent: 'The two retentions are equivalent, so the processes may change in any order.',
  retainsMore: 'The new retention retains more, so the writers go first.',
  deletesMore: 'The new retention deletes more, so the verifiers go first.',
  incomparable: 'Each retention keeps something that the other deletes, so the writers first keep both.',
};

function checked(which: string, policy: string, rules: Rule[] | undefined, trashDays = 0): Retention {
  try {
    return retentionOf({ policy, rules, trashDays });
  } catch (error) {
    throw new InputError(`${which} is not valid: ${messageOf(error)}`);
  }
}

export function plan(
  from: string,
  to: string,
  flags: OutputFlags & { fromTrashDays: number; toTrashDays?: number; fromRule?: Rule[]; toRule?: Rule[] },
): Promise<void> {
  const rollout = planRollout(
    checked('the old policy', from, flags.fromRule, flags.fromTrashDays),
    checked('the new policy', to, flags.toRule, flags.toTrashDays ?? flags.fromTrashDays),
  );
  return print(...(flags.output ? jsonLines(rollout) : rolloutLines(rollout, to)));
}

/** `to` is the new policy as the user wrote it. */
export function rolloutLines(rollout: RolloutPlan, to: string): string[] {
  const rows = rollout.steps.map(({ role, trashDays, policy }, index) => [
    String(index + 1),
    `${role}s`,
    String(trashDays),
    policy === to ? printRules(parseRules(to)) : policy,
  ]);
  const steps = rows.length > 0 ? ['', ...table([['STEP', 'ROLE', 'TRASH DAYS', 'POLICY'], ...rows])] : [];
  return [VERDICTS[rollout.relation], ...steps];
}

export async function preview(
  policy: string,
  flags: ConnectionFlags & OutputFlags & { rule?: Rule[]; trashDays?: number },
): Promise<void> {
  const { rule: rules, trashDays } = flags;
  checked('the policy', policy, rules);
  const { connect } = await import('./connect.js');
  const result = await connect(flags).previewPolicy(portablePolicy(policy), { rules, trashDays });
  if (flags.output) return print(...jsonLines(result));
  const { trashVersions, trashBytes } = result;
  if (trashVersions > 0) {
    await print(
      `Careful: ${counted(trashVersions, 'version')} in trash (${humanSize(trashBytes)}) would be dropped sooner.`,
    );
  }
  return print(...previewLines(result));
}

export function previewLines({ versions, bytes, currentVersions, examples }: PolicyPreview): string[] {
  if (versions === 0) return ['This policy would trash nothing now.'];
  const rows = examples.map(({ name, version, size, current }) => [
    version,
    humanSize(size),
    current ? 'current' : 'older',
    name,
  ]);
  return [
    `This policy would trash ${counted(versions, 'version')} (${humanSize(bytes)}).`,
    currentVersions > 0
      ? `Careful: that includes ${counted(currentVersions, 'current version')}, whose objects would disappear.`
      : 'None of them is a current version.',
    '',
    ...table([['VERSION', 'SIZE', 'STATE', 'NAME'], ...rows]),
    ...(versions > rows.length ? [`and ${versions - rows.length} more`] : []),
  ];
}
