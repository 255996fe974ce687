import { availableParallelism, cpus, release, totalmem, type } from 'node:os';

export function describeMachine() {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  const kernel = `${type()} ${release().split('.', 2).join('.')}`;
  return `${availableParallelism()} cores of ${cpus()[0].model}, ${memory}, ${kernel}, Node ${process.versions.node}`;
}

/** Three digits, which is more than a benchmark knows. */
export function figureText(value) {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

/** Markdown, aligned so that it also reads on a terminal. */
export function tableOf({ machine, quick, rows }) {
  const heading = ['row', 'contender', 'median', 'range', 'ours / theirs', 'target'];
  const lines = [heading, ...rows.flatMap(linesOf)];
  const widths = heading.map((_, column) => Math.max(...lines.map((line) => line[column].length)));
  lines.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  return [
    ...lines.map((line) => `| ${line.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`),
    '',
    `${machine}.${quick ? ' A quick run: its figures mean little.' : ''}`,
  ].join('\n');
}

function linesOf({ name: row, unit, lowerIsBetter, contenders, error }) {
  if (error) return [[row, '', '', '', '', `failed: ${error.split('\n')[0]}`]];
  return contenders.map(({ name, median, samples, ratio, target, met }, index) => [
    index === 0 ? row : '',
    name,
    `${figureText(median)} ${unit}`,
    `${figureText(Math.min(...samples))} to ${figureText(Math.max(...samples))}`,
    ratio === undefined ? '' : `${ratio.toFixed(2)}x`,
    target === undefined
      ? ''
      : `${lowerIsBetter ? '≤' : '≥'} ${target}${index === 0 ? '' : 'x'}, ${met ? 'met' : 'missed'}`,
  ]);
}
