// Rolls out a retention so that each writer retains at least what its verifier requires, at every moment.
//
// A process may be following any directive from the last that it reported to the last that it was sent. So a writer
// or verifier gets a new retention only while its partner has applied its latest directive, and so cannot change.
// That rule alone keeps the invariant, whichever messages are lost or repeated. The stages only keep the reachable
// nodes in step.

import type { Role } from '../../common/bus/bus.js';
import { isSameRetention, type Retention } from '../../common/bus/messages.js';
import { bridgeOf, retainsAtLeast } from '../../common/policy/rollout.js';
import type { NodeStatus, RolloutStep } from '../../common/resource/status.js';
import {
  hasAppliedDirective,
  isResponsive,
  listOf,
  type PlanContext,
  type PlannedNode,
} from './plan-context.js';

const WIDEN_WRITERS = 0;
const MOVE_VERIFIERS = 1;
const NARROW_WRITERS = 2;
const DONE = 3;

/** In doubt, keep: what a new cluster follows until it has a valid policy. */
const RETAIN_ALL = 'all()';

/** Puts the retention in force if it is valid, and returns what is in force. */
export function chooseRetention(context: PlanContext, asked: Retention | undefined): Retention {
  const { gc } = context.status;
  const wanted = asked ?? {
    policy: gc.policy ?? RETAIN_ALL,
    trashDays: gc.trashDays ?? context.spec.gc.trashDays,
  };
  Object.assign(gc, wanted);
  return wanted;
}

/** Whether the node follows the retention in force, as it must before it gets a job. */
export function follows(node: PlannedNode, wanted: Retention): boolean {
  return stageOf(node.status, wanted) === DONE;
}

/** A node that is away does not count: it takes its steps when it returns. */
export function isRollingOut({ nodes }: PlanContext, wanted: Retention): boolean {
  return nodes.some((node) => isResponsive(node) && !follows(node, wanted));
}

export function planRetention(context: PlanContext, wanted: Retention, changed: boolean): void {
  const known = context.nodes.filter(({ status }) => status.writer.directive && status.verifier.directive);
  const reachable = known.filter(isResponsive);
  if (changed) beginRollout(context, reachable.length > 0 ? reachable : known, wanted);

  const stage = Math.min(DONE, ...reachable.map(({ status }) => stageOf(status, wanted)));
  const due = stage === DONE ? [] : reachable.filter(({ status }) => stageOf(status, wanted) === stage);
  for (const node of due) advance(context, node, stage, wanted);
  if (reachable.length > 0) recordSteps(context, stage, due);

  const away = known.filter((node) => !isResponsive(node) && !follows(node, wanted));
  if (due.length > 0) {
    context.wait('RollingOut', `retention: waiting for the ${roleAt(stage)} of ${listOf(due)}`);
  } else if (away.length > 0) {
    context.wait('RollingOut', `retention: waiting for ${listOf(away)} to come back`);
  }
}

function stageOf({ writer, verifier }: NodeStatus, wanted: Retention): number {
  if (!possibleRetentions(writer).every((held) => covers(held, wanted))) return WIDEN_WRITERS;
  if (!possibleRetentions(verifier).every((held) => isSameRetention(held, wanted))) return MOVE_VERIFIERS;
  return possibleRetentions(writer).every((held) => isSameRetention(held, wanted)) ? DONE : NARROW_WRITERS;
}

function possibleRetentions({ policy, trashDays, directive }: NodeStatus['writer']): Retention[] {
  const reported = policy === undefined || trashDays === undefined ? [] : [{ policy, trashDays }];
  return directive ? [...reported, directive] : reported;
}

function advance(context: PlanContext, node: PlannedNode, stage: number, wanted: Retention): void {
  const role = roleAt(stage);
  const { writer, verifier } = node.status;
  if (!writer.directive || !verifier.directive) return;
  if (!hasAppliedDirective(node, role === 'writer' ? 'verifier' : 'writer')) return;
  const directed = role === 'writer' ? writer.directive : verifier.directive;
  if (stage === WIDEN_WRITERS ? covers(directed, wanted) : isSameRetention(directed, wanted)) return;
  const next = stage === WIDEN_WRITERS ? bridgeOf(verifier.directive, wanted) : wanted;
  node.status[role].directive = { number: context.nextNumber(), ...next };
}

function beginRollout(context: PlanContext, nodes: PlannedNode[], wanted: Retention): void {
  const steps: (RolloutStep | undefined)[] = [undefined, undefined, undefined];
  for (const { status } of nodes) {
    const { writer, verifier } = status;
    if (!writer.directive || !verifier.directive) continue;
    const stage = stageOf(status, wanted);
    const widened = covers(writer.directive, wanted)
      ? writer.directive
      : bridgeOf(verifier.directive, wanted);
    const { policy, trashDays } = widened;
    if (stage === WIDEN_WRITERS) steps[WIDEN_WRITERS] ??= { role: 'writer', policy, trashDays };
    if (stage <= MOVE_VERIFIERS) steps[MOVE_VERIFIERS] = { role: 'verifier', ...wanted };
    if (stage === NARROW_WRITERS || !isSameRetention(widened, wanted)) {
      steps[NARROW_WRITERS] = { role: 'writer', ...wanted };
    }
  }
  context.status.gc.steps = steps.filter((step) => step !== undefined);
  if (context.status.gc.steps.length > 0) {
    context.note('RolloutStarted', `changing the retention to ${describe(wanted)}`);
  }
}

function recordSteps(context: PlanContext, stage: number, due: PlannedNode[]): void {
  const { steps } = context.status.gc;
  const verifiers = steps.findIndex(({ role }) => role === 'verifier');
  for (const [index, step] of steps.entries()) {
    if (step.completedAt) continue;
    const ownStage = verifiers < 0 ? NARROW_WRITERS : MOVE_VERIFIERS + index - verifiers;
    step.waitingFor = ownStage === stage ? due.map(({ name }) => name) : undefined;
    if (ownStage >= stage) continue;
    step.completedAt = context.now;
    context.note(
      'RolloutStep',
      `step ${index + 1} of ${steps.length}: ${step.role}s follow ${describe(step)}`,
    );
  }
}

function roleAt(stage: number): Role {
  return stage === MOVE_VERIFIERS ? 'verifier' : 'writer';
}

function covers(held: Retention, wanted: Retention): boolean {
  return isSameRetention(held, wanted) || retainsAtLeast(held, wanted);
}

function describe({ policy, trashDays }: Retention): string {
  return `${policy} with trashDays ${trashDays}`;
}
