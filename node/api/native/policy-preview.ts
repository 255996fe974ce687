import { z } from 'zod';
import { parsePolicy, PolicyError } from '../../../common/policy/parse.js';
import type { ApiBackend, HttpExchange } from '../http/exchange.js';
import { MAX_PREVIEWS } from '../http/limits.js';
import { HttpProblem } from '../http/problem.js';
import { readJson } from '../http/request-body.js';

export const previewRequestSchema = z.strictObject({
  policy: z.string().describe('Such as `any(versions = 1, ttl = 30d)`.'),
});

const running = new WeakMap<ApiBackend, number>();

export async function previewPolicy(exchange: HttpExchange): Promise<void> {
  const { backend, coordinator } = exchange;
  const { policy } = await readJson(exchange, previewRequestSchema);
  try {
    parsePolicy(policy);
  } catch (error) {
    throw error instanceof PolicyError
      ? new HttpProblem(400, `The policy is invalid: ${error.message}.`)
      : error;
  }
  const count = (change: number): unknown => running.set(backend, (running.get(backend) ?? 0) + change);
  if (running.get(backend) === MAX_PREVIEWS) {
    throw new HttpProblem(503, `This node runs ${MAX_PREVIEWS} previews at a time. Try again shortly.`);
  }
  count(+1);
  exchange.sendJson(200, await coordinator.preview(policy).finally(() => count(-1)));
}
