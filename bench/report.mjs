// Turns the runs into tables and a chart.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { SENDER, bundleSize } from './size.mjs';

const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
/** The first and third quartiles. */
const middleHalf = (numbers) =>
  [1, 3].map((quarter) => numbers.toSorted((a, b) => a - b)[(quarter * numbers.length) >> 2]);
const medianOf = (runs, figure) => median(runs.map((run) => run[figure]));
const rounded = (number, digits = 3) =>
  Number(number.toPrecision(digits)).toLocaleString('en', { maximumFractionDigits: 4 });
const times = (ratio) => `${ratio.toPrecision(ratio < 1 || ratio >= 10 ? 2 : 3)}x`;
const table = (head, lines) =>
  [head, head.map(() => '---'), ...lines].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

function verdictOf({ runs, ours, peers }) {
  const [peer] = peers
    .filter((name) => runs[name])
    .toSorted((a, b) => medianOf(runs[b], 'rate') - medianOf(runs[a], 'rate'));
  const ratios = runs[ours].map(({ rate }, round) => rate / runs[peer][round].rate);
  const [low, high] = middleHalf(ratios);
  return { peer, ratio: median(ratios), low, high };
}

export function comparisonTable(rows) {
  const lines = rows.map((row) => {
    const { peer, ratio, low, high } = verdictOf(row);
    const rates = [row.ours, peer].map((name) => rounded(medianOf(row.runs[name], 'rate')));
    return [
      row.title,
      rates[0],
      peer,
      rates[1],
      `**${times(ratio)}**${ratio < 1 ? ', slower' : ''}`,
      `${times(low)} to ${times(high)}`,
    ];
  });
  return table(
    ['Work', 'callpost, a second', 'Fastest peer', 'Its rate', 'Ratio', 'Middle half'],
    lines,
  );
}

export function detailTable(rows) {
  const lines = rows.flatMap(({ title, runs }) =>
    Object.entries(runs).map(([name, all], index) => {
      const [rate, [low, high]] = [medianOf(all, 'rate'), middleHalf(all.map((run) => run.rate))];
      const spread = `±${Math.round((50 * (high - low)) / rate)}%`;
      return [
        index === 0 ? title : '',
        name,
        rounded(rate),
        spread,
        rounded(medianOf(all, 'p99') * 1000, 2),
        Math.round(medianOf(all, 'memory') / 1e6),
      ];
    }),
  );
  return table(['Work', 'Contender', 'A second', 'Spread', 'p99, µs', 'Memory, MB'], lines);
}

export function growthTable(growth) {
  const lines = growth.map(({ title, sizes, runs, perUnit }) => [
    title,
    perUnit ? 'ns a byte' : 'ns an operation',
    ...sizes.map(
      (size) =>
        `${rounded(size)}: **${rounded(1e9 / medianOf(runs[size], 'rate') / (perUnit ? size : 1))}**`,
    ),
  ]);
  return table(['What grows', 'Cost in', 'Size: cost', 'Ten times', 'A hundred times'], lines);
}

/** Bars on a logarithmic scale, to the right of the line where callpost is faster. */
function chart(rows) {
  const x = (ratio) => Math.round(440 + 150 * Math.log10(ratio));
  const height = 60 + 28 * rows.length;
  const ticks = [0.3, 1, 3, 10, 30].map(
    (ratio) =>
      `<path d="M${x(ratio)} 40V${height - 14}" stroke="${ratio === 1 ? '#444' : '#ddd'}"/><text x="${x(ratio)}" y="32" text-anchor="middle" fill="#666">${ratio}x</text>`,
  );
  const bars = rows.map((row, index) => {
    const { peer, ratio } = verdictOf(row);
    const [y, from, to] = [48 + 28 * index, Math.min(x(1), x(ratio)), Math.max(x(1), x(ratio))];
    return `<text x="16" y="${y + 14}">${row.title}</text><rect x="${from}" y="${y}" width="${to - from || 1}" height="18" fill="${ratio < 1 ? '#d9534f' : '#4f5bd5'}"/><text x="${to + 8}" y="${y + 14}">${times(ratio)} <tspan fill="#666">${peer}</tspan></text>`;
  });
  const frame = `xmlns="http://www.w3.org/2000/svg" width="820" height="${height}" font-family="sans-serif" font-size="13"`;
  return [
    `<svg ${frame}><rect width="820" height="${height}" fill="#fff"/>`,
    '<text x="16" y="32" font-weight="bold">callpost ÷ its fastest peer</text>',
    ...ticks,
    ...bars,
    '</svg>\n',
  ].join('\n');
}

export async function writeDocs(rows, growth) {
  const page = join(import.meta.dirname, '../docs/performance.md');
  const idle = JSON.parse(
    execFileSync(process.execPath, ['--expose-gc', join(import.meta.dirname, 'idle.mjs')]),
  );
  const kilobytes = (source) => `${(bundleSize(source) / 1000).toFixed(1)} kB`;
  const parts = {
    comparison: comparisonTable(rows),
    size: table(
      ['A page with', 'Minified and gzipped'],
      [
        ['a callpost WebSocket sender', kilobytes(SENDER)],
        [
          'the same, and handlers for calls from the server',
          kilobytes(`${SENDER} export { Configurator } from '../dist/index.mjs';`),
        ],
        ['socket.io-client', kilobytes("export { io } from 'socket.io-client';")],
      ],
    ),
    growth: `${growthTable(growth)}\n\nAn idle WebSocket connection takes ${idle[500].toFixed(1)} kB of a receiver's heap among 500, and ${idle[5000].toFixed(1)} kB among 5,000.`,
    details: detailTable(rows),
    machine: `Measured on ${cpus().length} shared cores (${cpus()[0].model.trim()}) with ${Math.round(totalmem() / 2 ** 30)} GiB, on ${process.platform} and Node ${process.versions.node}.`,
  };
  const filled = readFileSync(page, 'utf8').replace(
    /<!-- (\w+) -->.*?<!-- end -->/gs,
    (_, part) => `<!-- ${part} -->\n\n${parts[part]}\n\n<!-- end -->`,
  );
  writeFileSync(page, await format(filled, { ...(await resolveConfig(page)), filepath: page }));
  writeFileSync(join(page, '../performance.svg'), chart(rows));
}
