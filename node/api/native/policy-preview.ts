import { z } from 'zod';
import { InputError } from '../../../common/input-error.js';
import { PolicyError } from '../../../common/policy/parse.js';
import { retentionOf } from '../../../common/policy/rules.js';
import { MAX_RULES } from '../../../common/resource/spec.js';
import type { ApiBackend, HttpExchange } from '../http/exchange.js';
import { MAX_PREVIEWS } from '../http/limits.js';
import { HttpProblem } from '../http/problem.js';
import { readJson } from '../http/request-body.js';

export const previewRequestSchema = z.strictObject({
  policy: z.string().describe('Such as `any(versions = 1, ttl = 30d)`.'),
  rules: z
    .array(z.strictObject({ prefix: z.string(), policy: z.string() }))
    .max(MAX_RULES)
    .optional()
    .describe('Policies for folders. A prefix ends in `/`, and the longest wins.'),
  trashDays: z.int().min(0).max(3650).optional().describe('Unset: as in force.'),
});

const running = new WeakMap<ApiBackend, number>();

export async function previewPolicy(exchange: HttpExchange): Promise<void> {
  const { backend, coordinator } = exchange;
  const request = await readJson(exchange, previewRequestSchema);
  const policy = policyOf(request);
  const count = (change: number): unknown => running.set(backend, (running.get(backend) ?? 0) + change);
  if (running.get(backend) === MAX_PREVIEWS) {
    throw new HttpProblem(503, `This node runs ${MAX_PREVIEWS} previews at a time. Try again shortly.`);
  }
  count(+1);
  const preview = coordinator.preview(policy, { trashDays: request.trashDays });
  exchange.sendJson(200, await preview.finally(() => count(-1)));
}

function policyOf(request: z.infer<typeof previewRequestSchema>): string {
  try {
    return retentionOf({ ...request, trashDays: 0 }).policy;
  } catch (error) {
    if (error instanceof PolicyError) throw new HttpProblem(400, `The policy is invalid: ${error.message}.`);
    if (error instanceof InputError) throw new HttpProblem(400, `The rules are invalid: ${error.message}.`);
    throw error;
  }
}
