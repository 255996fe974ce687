// Invariant 4, from the text of two retentions alone, and with none of the product's code.

import type { Retention } from '../../common/bus/messages.js';

const UNIT_SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };
const TERM = /(any|all)\(|\)|versions = (\d+)|ttl = (\d+)(\w)/g;

/** Describes a version that the verifier requires and the writer may drop, if there is one. */
export function findShortfall(writer: Retention, verifier: Retention) {
  if (writer.trashDays < verifier.trashDays) return 'days of trash';
  if (writer.policy === verifier.policy) return undefined;
  const [ofWriter, ofVerifier] = [rulesOf(writer), rulesOf(verifier)];
  for (const [folder] of [...ofWriter, ...ofVerifier]) {
    const [kept, required] = [policyAt(ofWriter, folder), policyAt(ofVerifier, folder)];
    // What a policy retains changes only just beyond one of its limits.
    const terms = [...`${kept} ${required}`.matchAll(TERM)];
    const counts = [1, ...terms.flatMap(([, , count]) => (count ? Number(count) + 1 : []))];
    const ages = [0, ...terms.flatMap(([, , , ttl, unit]) => (ttl ? secondsOf(ttl, unit!) + 0.5 : []))];
    for (const count of counts) {
      const age = ages.find((age) => retains(required, count, age) && !retains(kept, count, age));
      if (age !== undefined) return `version ${count} in "${folder}" at ${age} seconds`;
    }
  }
  return undefined;
}

/** Pairs of a folder and its policy, the longest folder first. */
function rulesOf({ policy }: Retention) {
  const [fallback, ...rules] = policy.split('; ');
  const pairs = rules.map((rule) => /^"(.*)": (.*)$/.exec(rule)!.slice(1) as [string, string]);
  return [...pairs, ['', fallback!] as const].sort(([a], [b]) => b.length - a.length);
}

function policyAt(rules: ReturnType<typeof rulesOf>, name: string) {
  return rules.find(([folder]) => name.startsWith(folder))![1];
}

function secondsOf(amount: string, unit: string) {
  return Number(amount) * UNIT_SECONDS[unit]!;
}

function retains(policy: string, count: number, ageSeconds: number) {
  const open = [{ kind: 'all', parts: [] as boolean[] }];
  for (const [, kind, versions, ttl, unit] of policy.matchAll(TERM)) {
    if (kind) open.push({ kind, parts: [] });
    else if (versions) open.at(-1)!.parts.push(count <= Number(versions));
    else if (ttl) open.at(-1)!.parts.push(ageSeconds <= secondsOf(ttl, unit!));
    else {
      const { kind, parts } = open.pop()!;
      open.at(-1)!.parts.push(kind === 'any' ? parts.includes(true) : !parts.includes(false));
    }
  }
  return open[0]!.parts[0]!;
}
