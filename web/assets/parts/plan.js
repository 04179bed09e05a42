// Pictures of a plan: what it changes, its steps, and its progress.

import { bytes, compact, count, duration, percent, plural } from '../lib/format.js';
import { h } from '../lib/view.js';
import { colourOf, nodeName } from './colours.js';
import { badge, figure, meter, notice, table } from './controls.js';
import { icon } from './icons.js';

export const slotCount = 16384;

/** @type {Record<string, import('./controls.js').Tone>} */
const tones = { done: 'good', failed: 'bad', cancelled: 'note', paused: 'warning', pending: 'waiting' };

/** @param {api.Plan} plan */
export const planBadge = (plan) => badge(tones[plan.state] ?? 'working', plan.state);
/** @param {api.Plan} plan */
export const isFinished = (plan) => ['done', 'failed', 'cancelled'].includes(plan.state);

/** @param {number} [current] A throttle that must be among the options. */
export const throttles = (current = 0) =>
  [...new Set([0, current, ...[1, 5, 20, 50, 200].map((mebibytes) => mebibytes << 20)])].sort((a, b) => a - b)
    .map((rate) => [String(rate), rate ? `At most ${bytes(rate)}/s` : 'No speed limit']);

/**
 * Shows who owns which slots, and each shard's share, before and after.
 * @param {api.Plan} plan
 */
export function beforeAndAfter({ balance, request }) {
  if (balance.length === 0) return null;
  /** @param {'before' | 'after'} when */
  const strip = (when) => h('div.strip-row', null, h('span.muted', null, when === 'before' ? 'Before' : 'After'),
    h('div.strip', { role: 'img', 'aria-label': `Owners of the slots ${when}` }, balance.flatMap((shard) => shard[when].ranges.map(({ first, last }) =>
      h('i', { title: `${shard.master.addr}: ${first}–${last}`, style: {
        left: `${(first / slotCount) * 100}%`, width: `${((last - first + 1) / slotCount) * 100}%`, background: colourOf(shard.master.id),
      } })))));
  /** @param {api.Share} share */
  const measure = (share) => ({ keys: share.keys, memory: share.bytes, traffic: share.operations_per_second })[request.by ?? ''] ?? share.slots;
  const most = Math.max(...balance.flatMap(({ before, after }) => [measure(before), measure(after)]));
  /** @param {string} before @param {string} after */
  const change = (before, after) => (before === after ? before : [h('span.muted', null, `${before} → `), after]);
  return h('div.stack', null, h('div', null, strip('before'), strip('after')),
    h('div.bounded', null, table(['Shard', `*Share of ${request.by ?? 'slots'}`, '>Slots', '>Keys', '>Memory'], balance.map(({ master, before, after }) => ({
      cells: [
        nodeName(master),
        [before, after].map((share) => meter(measure(share) / most, { class: share === before && 'faint', style: { color: colourOf(master.id) } })),
        change(count(before.slots), count(after.slots)), change(compact(before.keys), compact(after.keys)), change(bytes(before.bytes), bytes(after.bytes)),
      ],
    })))));
}

/** @param {api.Plan} plan */
export function steps(plan) {
  const moving = ['running', 'pausing', 'cancelling'].includes(plan.state);
  return h('ol.steps.bounded', null, plan.steps.map((step) => {
    const tone = tones[step.state] ?? (moving ? 'working' : tones[plan.state]);
    return h('li', null, h(`span.${tone}`, { title: step.state }, icon(tone)), h('span', null, step.description),
      step.total && h('small.muted', null, `${plural(step.total.keys, 'key')}, ${bytes(step.total.bytes)}`));
  }));
}

/** @param {api.Plan} plan */
export const warnings = (plan) => plan.warnings.map((warning) => notice('warning', warning));

const rateWindowMilliseconds = 20000;
/** How far the plan had come at recent times, while it ran at one throttle. */
let trail = { of: '', marks: /** @type {{time: number, share: number}[]} */ ([]) };

/** @param {api.Plan} plan */
export function shareDone(plan) {
  if (plan.state === 'done') return 1;
  if (plan.total.slots === 0) return plan.steps.filter((step) => step.state === 'done').length / Math.max(1, plan.steps.length);
  if (plan.total.bytes === 0) return plan.moved.slots / plan.total.slots;
  return Math.min(1, plan.moved.bytes / plan.total.bytes);
}

/**
 * Returns the share of the plan that is done in a millisecond, of late.
 * @param {api.Plan} plan
 */
function pace(plan) {
  const [of, time, share] = [`${plan.id} ${plan.state} ${plan.bytes_per_second}`, Date.now(), shareDone(plan)];
  if (trail.of !== of) trail = { of, marks: [] };
  if (trail.marks.at(-1)?.share !== share) trail.marks.push({ time, share });
  while (trail.marks.length > 2 && time - trail.marks[1].time > rateWindowMilliseconds) trail.marks.shift();
  const [first] = trail.marks;
  return plan.state === 'running' && time - first.time > 1000 ? Math.max(0, share - first.share) / (time - first.time) : 0;
}

/** @param {api.Plan} plan */
export function progress(plan) {
  const [share, speed] = [shareDone(plan), pace(plan)];
  return [
    meter(share, { class: 'tall', role: 'progressbar', 'aria-label': 'Progress', 'aria-valuenow': Math.floor(share * 100) }),
    h('div.figures', null,
      figure('Done', percent(Math.floor(share * 100) / 100)),
      plan.total.slots > 0 && [
        figure('Slots handed over', count(plan.moved.slots), `of ${count(plan.total.slots)}`),
        figure('Data', bytes(share * plan.total.bytes), `of ${bytes(plan.total.bytes)}`),
        !isFinished(plan) && figure('Rate', speed ? `${bytes(speed * 1000 * plan.total.bytes)}/s` : '–'),
        !isFinished(plan) && figure('Time left', speed ? duration((1 - share) / speed) : '–'),
      ],
      plan.finished_at && plan.created_at && figure('Took', duration(Date.parse(plan.finished_at) - Date.parse(plan.created_at)))),
  ];
}
