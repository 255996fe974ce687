// Every file in rows/ exports `rows`, a list of Row.

import { readdirSync } from 'node:fs';

/**
 * @typedef {object} Row
 * @property {string} name Selects it on the command line.
 * @property {string} title
 * @property {string} unit
 * @property {boolean} [lowerIsBetter]
 * @property {Record<string, number>} [targets] For a peer, the ratio to reach: our figure over the peer's.
 * @property {number} [limit] A bound on our own figure, for a row that is no race.
 * @property {number} [rounds] If five are too many or too few.
 * @property {boolean} [chart] Whether the chart shows it.
 * @property {(bench: Bench) => Promise<Record<string, () => number | Promise<number>>>} setUp Gives the
 *   contenders by name, ours first. Each measures once, checks its answers, and returns its figure.
 *
 * @typedef {object} Bench
 * @property {number} seconds How long a timed measurement lasts.
 * @property {boolean} quick Whether to use little data.
 * @property {() => string} directory Makes a folder on the disk under test, which goes when the row ends.
 * @property {(cleanUp: () => unknown) => void} defer Runs when the row ends, last in first out.
 */

const FOLDER = new URL('../rows/', import.meta.url);

/** @returns {Promise<Row[]>} */
export async function loadRows() {
  const files = readdirSync(FOLDER).sort();
  const modules = await Promise.all(files.map((file) => import(new URL(file, FOLDER))));
  return modules.flatMap(({ rows }) => rows);
}

/** A whole name means that row alone, and any other word the rows that begin with it. */
export function selectRows(rows, words) {
  if (words.length === 0) return rows;
  const chosen = words.flatMap((word) => {
    const exact = rows.filter(({ name }) => name === word);
    const matches = exact.length > 0 ? exact : rows.filter(({ name }) => name.startsWith(word));
    if (matches.length === 0) throw new Error(`no row begins with "${word}": --list shows them`);
    return matches;
  });
  return [...new Set(chosen)];
}
