// Charts of the cluster's history. All share one cursor, so a moment can be read across them.

import { clock } from '../lib/format.js';
import { h } from '../lib/view.js';

/**
 * @typedef {{time: number, sample: api.Sample}} Point
 * @typedef {{points: Point[], from: number, to: number}} Span
 * @typedef {object} Chart
 * @property {string} title
 * @property {{name?: string, read: (sample: api.Sample) => number | undefined}[]} lines The second is dashed.
 * @property {(value: number) => string} format
 * @property {string} absent What to say if there are no values.
 * @property {number} [top] The axis's end, if it is fixed.
 * @property {boolean} [binary] The values are bytes.
 */

const width = 300;
const height = 100;
/** A longer silence breaks the line. */
const gapMilliseconds = 15000;

/**
 * The cursor's place, from 0 to 1.
 * @type {number | undefined}
 */
let cursor;

/**
 * Returns the last minutes of samples, by the dashboard's clock.
 * @param {api.Sample[]} samples
 * @param {number} minutes
 * @returns {Span}
 */
export function spanOf(samples, minutes) {
  const points = samples.slice(-minutes * 30 - 1).map((sample) => ({ time: Date.parse(sample.time), sample }));
  const to = points.at(-1)?.time ?? Date.now();
  // A short history is spread over the width, but never less than a minute.
  const from = Math.max(to - minutes * 60000, Math.min(points[0]?.time ?? to, to - 60000));
  return { points: points.filter((point) => point.time >= from), from, to };
}

/**
 * Returns a round number that is at least value, and whose half is round too.
 * @param {number} value
 * @param {boolean} [binary]
 */
function roundUp(value, binary) {
  const unit = binary ? 1024 ** Math.floor(Math.log2(Math.max(1, value)) / 10) : 1;
  const decade = unit * 10 ** Math.floor(Math.log10(Math.max(1, value / unit)));
  return decade * ([2, 4, 6, 8, 10].find((step) => step * decade >= value) ?? 10);
}

/**
 * Returns the unbroken runs of a line, with the highest value in each column so that no spike is lost.
 * @param {Span} span
 * @param {Chart['lines'][0]} line
 */
function runsOf({ points, from, to }, line) {
  /** @type {number[][][]} */
  const runs = [];
  let previous = 0;
  for (const { time, sample } of points) {
    const value = line.read(sample);
    if (value === undefined) continue;
    if (time - previous > gapMilliseconds) runs.push([]);
    previous = time;
    const run = runs[runs.length - 1];
    const column = Math.round(((time - from) / (to - from)) * width);
    const last = run.at(-1);
    if (last?.[0] === column) last[1] = Math.max(last[1], value);
    else run.push([column, value]);
  }
  return runs;
}

/** @param {Span} span */
function pointAtCursor({ points, from, to }) {
  if (cursor === undefined) return points.at(-1);
  const time = from + cursor * (to - from);
  return points.find((point) => point.time >= time);
}

/** @param {KeyboardEvent} event */
function moveCursor(event) {
  const step = { ArrowLeft: -0.01, ArrowRight: 0.01 }[event.key];
  if (step) cursor = Math.max(0, Math.min(1, (cursor ?? 1) + step));
}

/** @param {Chart} chart @param {Span} span */
export function chart({ title, lines, format, absent, top, binary }, span) {
  const runs = lines.map((line) => runsOf(span, line));
  const values = runs.flat(2).map(([, value]) => value);
  const ceiling = top ?? roundUp(Math.max(1, ...values) * 1.05, binary);
  const trace = (/** @type {number[][]} */ run) => run.map(([x, value]) => `${x} ${(height - (value / ceiling) * height).toFixed(1)}`).join('L');
  const point = pointAtCursor(span);
  const leave = () => (cursor = undefined);
  return h('section.card.chart', null,
    h('header', null, h('h2', null, title), cursor !== undefined && point && h('small.muted', null, clock(point.time))),
    h('div.readings', null, lines.map((line, index) => {
      const value = point && line.read(point.sample);
      return h('span', null, h('strong', null, value === undefined ? '–' : format(value)), line.name && h(`small.legend.line-${index}`, null, line.name));
    })),
    h('div.axes', null,
      h('div.scale', null, [1, 0.5, 0].map((share) => h('span', null, format(ceiling * share)))),
      h('div.plot', {
        tabindex: 0, role: 'img', 'aria-label': `${title} over time. The arrow keys move the reading.`,
        onkeydown: moveCursor, onblur: leave, onpointerleave: leave,
        onpointermove: (/** @type {PointerEvent} */ event) => (cursor = event.offsetX / /** @type {Element} */ (event.target).clientWidth),
      },
      h('svg', { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: 'none' },
        h('path.grid', { d: [0, height / 2, height].map((y) => `M0 ${y}H${width}`).join('') }),
        h('path.area', { d: runs[0].map((run) => `M${run[0][0]} ${height}L${trace(run)}V${height}z`).join('') }),
        runs.map((ofLine, index) => h(`path.line.line-${index}`, { d: ofLine.map((run) => `M${trace(run)}h0`).join('') })),
        cursor !== undefined && point && h('path.cursor', { d: `M${((point.time - span.from) / (span.to - span.from)) * width} 0V${height}` })),
      values.length === 0 && h('span.muted', null, absent)),
      h('div.times', null, [span.from, (span.from + span.to) / 2, span.to].map((time) => h('span', null, clock(time).slice(0, span.to - span.from < 290000 ? 8 : 5))))));
}
