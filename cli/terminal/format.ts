// Figures and tables as people read them.

export { humanSize } from '../../common/units/quantity.js';

/** The two largest units, as kubectl shows ages: `45s`, `3m20s`, `2d5h`. */
export function humanDuration(durationMs: number): string {
  const seconds = Math.max(0, Math.round(durationMs / 1000));
  const parts = [
    `${Math.floor(seconds / 86_400)}d`,
    `${Math.floor(seconds / 3600) % 24}h`,
    `${Math.floor(seconds / 60) % 60}m`,
    `${seconds % 60}s`,
  ];
  const isShown = (part: string): boolean => !part.startsWith('0');
  const first = parts.findIndex(isShown);
  return first < 0
    ? '0s'
    : parts
        .slice(first, first + 2)
        .filter(isShown)
        .join('');
}

/** `in 5h` or `3m ago`. */
export function relativeTime(timeMs: number, nowMs: number): string {
  return timeMs > nowMs ? `in ${humanDuration(timeMs - nowMs)}` : `${humanDuration(nowMs - timeMs)} ago`;
}

/** `2025-01-31 17:05:09`, in the local time zone. */
export function localTime(timestamp: string): string {
  const time = new Date(timestamp);
  const shifted = new Date(time.getTime() - time.getTimezoneOffset() * 60_000);
  return shifted.toISOString().slice(0, -5).replace('T', ' ');
}

export function counted(count: number, noun: string): string {
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ',')} ${noun}${count === 1 ? '' : 's'}`;
}

/** Aligns the columns. Users' text belongs in the last, since its width on a screen cannot be known. */
export function table(rows: string[][]): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    row.forEach((cell, index) => (widths[index] = Math.max(widths[index] ?? 0, cell.length)));
  }
  return rows.map((row) =>
    row
      .map((cell, index) => cell.padEnd(widths[index] ?? 0))
      .join('   ')
      .trimEnd(),
  );
}

/** A command to suggest, ready to paste into a shell. */
export function commandLine(...words: string[]): string {
  return ['piecestore', ...words].map(quoted).join(' ');
}

function quoted(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}
