// All that a command prints passes through here, and is made harmless on the way: names come from other
// users, and a terminal would obey the control codes in them.

import { once } from 'node:events';

/** Control codes, line separators, and the marks that reorder text. */
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** One line, in which each unsafe character is spelled as JSON would spell it. */
export function printable(text: string): string {
  return text.replace(UNSAFE, (character) =>
    character < ' ' ? JSON.stringify(character).slice(1, -1) : unicodeEscape(character),
  );
}

let guarded = false;

/** Standard output. When its reader has seen enough, as `head` does, the command ends quietly. */
export function standardOutput(): NodeJS.WriteStream {
  if (!guarded) {
    guarded = true;
    process.stdout.on('error', (error: NodeJS.ErrnoException) => {
      if (error.code === 'EPIPE') process.exit();
      note(`piecestore: cannot write the output: ${error.message}`);
      process.exit(1);
    });
  }
  return process.stdout;
}

/** Results, a line each. It waits for a slow reader, so that a long listing takes no memory. */
export async function print(...lines: string[]): Promise<void> {
  const text = lines.map((line) => `${printable(line)}\n`).join('');
  if (!standardOutput().write(text)) await once(process.stdout, 'drain');
}

/** The lines of a value's JSON. Escaping them for the terminal does not change what they parse to. */
export function jsonLines(value: unknown): string[] {
  return JSON.stringify(value, undefined, 2).split('\n');
}

let liveLine: string | undefined;
const CLEAR_LINE = '\r\x1b[K';

// Progress that nobody reads is no reason to stop the work.
process.stderr.on('error', () => undefined);

export function noteIncomplete(keptSince: string): void {
  note(`This may be incomplete: GC may have dropped versions from before ${keptSince}.`);
}

/** Progress and errors. */
export function note(line: string): void {
  const text = `${printable(line)}\n`;
  process.stderr.write(liveLine === undefined ? text : CLEAR_LINE + text + liveLine);
}

/** Replaces the last line of a terminal, which stays below any notes. Without a text, it removes that line. */
export function showLive(line?: string): void {
  if (line === undefined && liveLine === undefined) return;
  liveLine = line && [...printable(line)].slice(0, (process.stderr.columns || 80) - 1).join('');
  process.stderr.write(CLEAR_LINE + (liveLine ?? ''));
}
