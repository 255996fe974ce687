// A panel of bars for each row, two panels abreast. Each panel has its own scale, which starts at zero.

import { figureText } from './report.js';

const MARGIN = 20;
const PANEL_WIDTH = 430;
const LABEL_WIDTH = 125;
const LONGEST_BAR = 230;
const LINE_HEIGHT = 21;

const STYLE = `
  text { font: 12px -apple-system, 'Segoe UI', Helvetica, Arial, sans-serif; fill: #59636e }
  .title, .ours { font-weight: bold; fill: #1f2328 }`;

function text(x, y, content, attributes = '') {
  const escaped = content.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text x="${x}" y="${y}"${attributes}>${escaped}</text>`;
}

function panel({ title, unit, lowerIsBetter, contenders }, left, top) {
  const largest = Math.max(...contenders.map(({ median }) => median));
  const bars = contenders.flatMap(({ name, median }, index) => {
    const x = left + LABEL_WIDTH;
    const y = top + (index + 1) * LINE_HEIGHT;
    const width = Math.max(1, Math.round((LONGEST_BAR * median) / largest));
    const [colour, emphasis] = index === 0 ? ['#0969da', ' class="ours"'] : ['#afb8c1', ''];
    return [
      text(x - 8, y, name, `${emphasis} text-anchor="end"`),
      `<rect x="${x}" y="${y - 12}" width="${width}" height="15" rx="2" fill="${colour}"/>`,
      text(x + width + 6, y, figureText(median), emphasis),
    ];
  });
  const caption = `${title} (${unit}${lowerIsBetter ? ', less is better' : ''})`;
  return [text(left, top, caption, ' class="title"'), ...bars];
}

export function chartOf({ machine, rows }) {
  const measured = rows.filter(({ error }) => !error);
  const shown = measured.some(({ chart }) => chart) ? measured.filter(({ chart }) => chart) : measured;
  const elements = [];
  let top = MARGIN + 12;
  for (let index = 0; index < shown.length; index += 2) {
    const pair = shown.slice(index, index + 2);
    elements.push(...pair.flatMap((row, column) => panel(row, MARGIN + column * PANEL_WIDTH, top)));
    top += (Math.max(...pair.map(({ contenders }) => contenders.length)) + 2) * LINE_HEIGHT;
  }
  const [width, height] = [2 * (MARGIN + PANEL_WIDTH), top + MARGIN];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">`,
    '<title>piecestore beside its peers</title>',
    `<style>${STYLE}\n</style>`,
    `<rect width="${width}" height="${height}" rx="6" fill="#ffffff"/>`,
    ...elements,
    text(MARGIN, top, `Medians of alternating runs on ${machine}.`),
    '</svg>\n',
  ].join('\n');
}
