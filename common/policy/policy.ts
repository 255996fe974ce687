// A policy says which versions of a name to retain. It sees two numbers of each version: its running count
// from the newest, and its age. Thresholds go up to 2^64 - 1, so they are bigints.

export const UNIT_MICROS = {
  s: 1_000_000n,
  m: 60_000_000n,
  h: 3_600_000_000n,
  d: 86_400_000_000n,
  w: 604_800_000_000n,
} as const;

export type Unit = keyof typeof UNIT_MICROS;

export type Policy =
  | { kind: 'versions'; count: bigint }
  /** `unit` is the one that it was written in, and only affects printing. */
  | { kind: 'ttl'; micros: bigint; unit?: Unit }
  | { kind: 'any' | 'all'; of: Policy[] };

/** The canonical text, which parses to the same policy. */
export function printPolicy(policy: Policy): string {
  switch (policy.kind) {
    case 'versions':
      return `versions = ${policy.count}`;
    case 'ttl':
      return policy.unit && policy.micros % UNIT_MICROS[policy.unit] === 0n
        ? `ttl = ${policy.micros / UNIT_MICROS[policy.unit]}${policy.unit}`
        : `ttl_micros = ${policy.micros}`;
    default:
      return `${policy.kind}(${policy.of.map(printPolicy).join(', ')})`;
  }
}
