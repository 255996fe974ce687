// Amounts of bytes as Kubernetes writes them (`64Mi`) and as everyone else does (`64MiB`, `64 MB`).

import { InputError } from '../input-error.js';

/** Refuses a lower-case `m`, which to Kubernetes means a thousandth. */
export const QUANTITY_PATTERN = /^([0-9]+(?:\.[0-9]+)?) ?(?:([kKMGTP])(i?))?B?$/;

const PREFIXES = 'KMGTP';
const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

export function parseQuantity(quantity: string | number): number {
  const match = QUANTITY_PATTERN.exec(String(quantity).trim());
  if (!match) throw new InputError(`${JSON.stringify(quantity)} is not a size such as 64Mi, 10GiB or 500MB`);
  const [, amount, prefix, binary] = match;
  const power = prefix ? PREFIXES.indexOf(prefix.toUpperCase()) + 1 : 0;
  const bytes = Math.round(Number(amount) * (binary ? 1024 : 1000) ** power);
  if (bytes < 1 || !Number.isSafeInteger(bytes)) {
    throw new InputError(`${JSON.stringify(quantity)} is out of range: a size is from 1 byte to under 8Pi`);
  }
  return bytes;
}

const KUBERNETES_PATTERN = /^([+-]?(?:\d+\.?\d*|\.\d+))(?:([KMGTPE])i|[eE]([+-]?\d+)|([numkMGTPE]))?$/;
/** The suffixes for powers of 1000, from the third below 1. */
const DECIMAL_SUFFIXES = 'num_kMGTPE';

/** Any quantity that the API server may give, such as `1319413953331200m` or `12e9`. Rounds up, as Kubernetes does. */
export function parseKubernetesQuantity(quantity: string | number): number {
  const [, amount, binary, exponent, suffix = '_'] = KUBERNETES_PATTERN.exec(String(quantity)) ?? [];
  if (amount === undefined) {
    throw new InputError(`${JSON.stringify(quantity)} is not a quantity of Kubernetes`);
  }
  if (binary) return Math.ceil(Number(amount) * 1024 ** (`${PREFIXES}E`.indexOf(binary) + 1));
  return Math.ceil(Number(`${amount}e${exponent ?? 3 * (DECIMAL_SUFFIXES.indexOf(suffix) - 3)}`));
}

/** Exact, and in the form that Kubernetes takes. */
export function formatQuantity(bytes: number): string {
  let power = PREFIXES.length;
  while (power > 0 && (bytes === 0 || bytes % 1024 ** power !== 0)) power--;
  return power === 0 ? String(bytes) : `${bytes / 1024 ** power}${PREFIXES.charAt(power - 1)}i`;
}

/** Rounded, for people. */
export function humanSize(bytes: number): string {
  let unit = 0;
  let value = bytes;
  for (; Math.round(value) >= 1024 && unit < UNITS.length - 1; unit++) value /= 1024;
  return `${value.toFixed(unit > 0 && value < 99.95 ? 1 : 0)} ${UNITS[unit]}`;
}
