// policy = "versions" "=" n | "ttl_micros" "=" n | "ttl" "=" duration | "any" "(" list ")" | "all" "(" list ")"
// list   = empty | policy { "," policy } [ "," ]
// A duration is written as everywhere else: `30d`, `1.5h`, `1h30m`.

import { parseDuration } from '../units/duration.js';
import { type Policy, printPolicy, type Unit, UNIT_MICROS } from './policy.js';

/** For a policy that a person writes. The status repeats it four times for each node, and must fit in etcd. */
export const MAX_POLICY_LENGTH = 1024;
export const MAX_POLICY_DEPTH = 16;

/** A roll-out may join two policies with `any` (see `bridgeOf`), so a directive's limits are higher than a user's. */
const DIRECTED_LIMITS = { length: 8192, depth: 64 };

const MAX_NUMBER = 2n ** 64n - 1n;
const QUOTED_LENGTH = 24;
const LARGEST_UNIT_FIRST = ['w', 'd', 'h', 'm', 's'] as const;

export class PolicyError extends Error {
  override readonly name = 'PolicyError';
  /** Both count from 1. */
  readonly line: number;
  readonly column: number;
  readonly expected: string;

  constructor(text: string, offset: number, expected: string, found: string) {
    const lines = text.slice(0, offset).split('\n');
    const column = (lines.at(-1)?.length ?? 0) + 1;
    super(`line ${lines.length}, column ${column}: expected ${expected}, found ${found}`);
    this.line = lines.length;
    this.column = column;
    this.expected = expected;
  }
}

/** Reads a policy that a person wrote. Throws PolicyError. */
export function parsePolicy(text: string): Policy {
  return new PolicyParser(text, { length: MAX_POLICY_LENGTH, depth: MAX_POLICY_DEPTH }).parse();
}

/** Reads the policy of a directive or a report, which may be a bridge. Throws PolicyError. */
export function parseDirectedPolicy(text: string): Policy {
  return new PolicyParser(text, DIRECTED_LIMITS).parse();
}

/**
 * The text to send to nodes for a policy that a person wrote. Release 0.1.0 takes a duration only as a whole number
 * and one unit, so a policy with any other is printed anew. Throws PolicyError.
 */
export function portablePolicy(text: string): string {
  const policy = parsePolicy(text);
  return /\.|ms|[a-z]\s*\d/i.test(text) ? printPolicy(policy) : text;
}

class PolicyParser {
  readonly #text: string;
  readonly #limits: typeof DIRECTED_LIMITS;
  /** Signs and fractions are taken into a number's token so that an error can quote them. */
  readonly #pattern = /\s*([a-z_]+|[-+]?\d[\d.]*|\S|$)/iuy;
  /** Empty at the end of the text. */
  #token = '';

  constructor(text: string, limits: typeof DIRECTED_LIMITS) {
    this.#text = text;
    this.#limits = limits;
  }

  parse(): Policy {
    const { length } = this.#limits;
    if (this.#text.length > length) {
      throw new PolicyError(this.#text, length, `at most ${length} characters`, `${this.#text.length}`);
    }
    this.#advance();
    const policy = this.#policy(1);
    if (this.#token !== '') this.#fail('the end of the policy');
    return policy;
  }

  #policy(depth: number): Policy {
    const keyword = this.#token.toLowerCase();
    if (keyword === 'any' || keyword === 'all') return { kind: keyword, of: this.#list(depth) };
    if (!['versions', 'ttl', 'ttl_micros'].includes(keyword)) {
      this.#fail('versions, ttl, ttl_micros, any or all');
    }
    this.#advance();
    this.#expect('=');
    if (keyword === 'versions') return { kind: 'versions', count: this.#number() };
    return keyword === 'ttl' ? this.#duration() : { kind: 'ttl', micros: this.#number() };
  }

  #list(depth: number): Policy[] {
    if (depth > this.#limits.depth) this.#fail(`at most ${this.#limits.depth} levels of any and all`);
    this.#advance();
    this.#expect('(');
    const policies = [];
    while (!this.#accept(')')) {
      policies.push(this.#policy(depth + 1));
      if (!this.#accept(',') && this.#token !== ')') this.#fail('"," or ")"');
    }
    return policies;
  }

  #number(): bigint {
    const value = /^\d+$/.test(this.#token) ? BigInt(this.#token) : 0n;
    if (value < 1n || value > MAX_NUMBER) this.#fail(`a whole number from 1 to ${MAX_NUMBER}`);
    this.#advance();
    return value;
  }

  #duration(): Policy {
    const start = this.#offset();
    const first = this.#term();
    let { micros } = first;
    let isOneTerm = true;
    for (; /^\d/.test(this.#token); isOneTerm = false) micros += this.#term().micros;
    const written = JSON.stringify(this.#text.slice(start, this.#offset()).trim().slice(0, QUOTED_LENGTH));
    if (micros === 0n) throw new PolicyError(this.#text, start, 'a duration above zero', written);
    if (micros > MAX_NUMBER) {
      const unit = first.unit ?? 'w';
      const longest = `${MAX_NUMBER / UNIT_MICROS[unit]}${unit}`;
      throw new PolicyError(this.#text, start, `a duration of at most ${longest}`, written);
    }
    const fits = (unit: Unit): boolean => micros % UNIT_MICROS[unit] === 0n;
    const unit = isOneTerm && first.unit && fits(first.unit) ? first.unit : LARGEST_UNIT_FIRST.find(fits);
    return { kind: 'ttl', micros, ...(unit && { unit }) };
  }

  /** One amount and its unit. Milliseconds have no unit to be printed in. */
  #term(): { micros: bigint; unit?: Unit } {
    const [, whole, fraction = ''] = /^(\d+)(\.\d+)?$/.exec(this.#token) ?? [];
    if (whole === undefined) this.#fail('a duration such as 30d or 1h30m');
    this.#advance();
    // Somebody who writes 6M means months, and six minutes would collect nearly everything.
    if (this.#token === 'M') this.#fail('m for minutes, or days for months');
    const unit = this.#token.toLowerCase();
    if (unit !== 'ms' && !isUnit(unit)) this.#fail('a unit: s, m, h, d or w');
    this.#advance();
    // The whole part may be too large for a number.
    const lengthMs =
      BigInt(whole) * BigInt(parseDuration(`1${unit}`)) + BigInt(parseDuration(`0${fraction}${unit}`));
    return { micros: lengthMs * 1000n, unit: unit === 'ms' ? undefined : unit };
  }

  #accept(token: string): boolean {
    if (this.#token !== token) return false;
    this.#advance();
    return true;
  }

  #expect(token: string): void {
    if (!this.#accept(token)) this.#fail(`"${token}"`);
  }

  #advance(): void {
    this.#token = this.#pattern.exec(this.#text)?.[1] ?? '';
  }

  #offset(): number {
    return this.#pattern.lastIndex - this.#token.length;
  }

  #fail(expected: string): never {
    const found = this.#token === '' ? 'the end' : JSON.stringify(this.#token.slice(0, QUOTED_LENGTH));
    throw new PolicyError(this.#text, this.#offset(), expected, found);
  }
}

function isUnit(text: string): text is Unit {
  return Object.hasOwn(UNIT_MICROS, text);
}
