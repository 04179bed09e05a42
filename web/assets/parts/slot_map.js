// The map of all the slots: a canvas of one cell each, in reading order.

import { h } from '../lib/view.js';
import { colourOf, heat } from './colours.js';
import { slotCount } from './plan.js';

/**
 * @typedef {{to: api.NodeRef, now: boolean}} Move Where a slot is going, and whether it is on its way.
 * @typedef {object} SlotMap
 * @property {api.Cluster} cluster
 * @property {Map<number, Move>} moves
 * @property {Float64Array} [levels] Each slot's load, from 0 to 1. Without them, slots have their owner's colour.
 * @property {string} focus The ID of the one master whose slots stand out, or "".
 * @property {number} [chosen]
 * @property {(slot: number) => void} choose
 * @property {(slot: number | undefined) => void} hover
 */

const blank = '#8a94a333';
/** A slot's side, in the canvas's own pixels. */
const cell = 6;

/** @param {api.Range[]} ranges @param {(slot: number) => void} visit */
function eachSlot(ranges, visit) {
  for (const { first, last } of ranges) for (let slot = first; slot <= last; slot++) visit(slot);
}

/**
 * Returns the slots that a plan has yet to move, and those that nodes have marked as moving.
 * @param {api.Cluster} cluster
 * @param {api.Plan} [plan]
 */
export function movesOf(cluster, plan) {
  /** @type {Map<number, Move>} */
  const moves = new Map();
  const masters = new Map(cluster.shards.map((shard) => [shard.master.id, shard]));
  for (const step of plan && plan.id === cluster.active_plan ? plan.steps : []) {
    const target = step.nodes?.map(({ id }) => masters.get(id)).find(Boolean);
    if (step.kind !== 'move' || step.state === 'done' || !target) continue;
    eachSlot(step.slots ?? [], (slot) => moves.set(slot, { to: target.master, now: false }));
    eachSlot(step.batch?.slots ?? [], (slot) => moves.set(slot, { to: target.master, now: true }));
    eachSlot(target.slots, (slot) => moves.get(slot)?.to === target.master && moves.delete(slot));
  }
  for (const { slot, importing, peer } of cluster.shards.flatMap((shard) => shard.master.open_slots ?? [])) {
    if (!importing) moves.set(slot, { to: masters.get(peer)?.master ?? { id: peer, addr: '' }, now: true });
  }
  return moves;
}

/** @param {Element} element */
const columnsOf = (element) => (element.clientWidth < 768 ? 128 : 256);

/**
 * What each canvas shows, so that moving the pointer paints nothing.
 * @type {WeakMap<HTMLCanvasElement, unknown[]>}
 */
const painted = new WeakMap();

/** @param {HTMLCanvasElement} canvas @param {SlotMap} map */
function paint(canvas, { cluster, moves, levels, focus, chosen }) {
  const inputs = [cluster, moves, levels, focus, chosen, canvas.clientWidth];
  const pen = canvas.getContext('2d');
  if (!pen || painted.get(canvas)?.every((input, index) => input === inputs[index])) return;
  painted.set(canvas, inputs);
  const columns = columnsOf(canvas);
  [canvas.width, canvas.height] = [columns * cell, (slotCount / columns) * cell];
  for (const { master, slots } of cluster.shards) {
    const own = colourOf(master.id);
    pen.globalAlpha = focus && focus !== master.id ? 0.15 : 1;
    eachSlot(slots, (slot) => {
      const [x, y, move] = [slot % columns, Math.floor(slot / columns), moves.get(slot)];
      if (move && (x + y) % 4 < (move.now ? 2 : 1)) pen.fillStyle = move.now ? colourOf(move.to.id) : blank;
      else if (!levels) pen.fillStyle = own;
      else pen.fillStyle = heat[Math.ceil(levels[slot] * heat.length) - 1] ?? blank;
      pen.fillRect(x * cell, y * cell, cell, cell);
    });
  }
  if (chosen === undefined) return;
  pen.globalAlpha = 1;
  pen.arc(((chosen % columns) + 0.5) * cell, (Math.floor(chosen / columns) + 0.5) * cell, cell * 1.6, 0, 2 * Math.PI);
  for (const [colour, share] of /** @type {const} */ ([['#000', 0.9], ['#fff', 0.45]])) {
    [pen.strokeStyle, pen.lineWidth] = [colour, cell * share];
    pen.stroke();
  }
}

/** @param {MouseEvent} event */
function slotAt(event) {
  const canvas = /** @type {Element} */ (event.target);
  const columns = columnsOf(canvas);
  const place = (/** @type {number} */ offset) => Math.max(0, Math.floor((offset / canvas.clientWidth) * columns));
  return Math.min(slotCount - 1, place(event.offsetY) * columns + Math.min(columns - 1, place(event.offsetX)));
}

/** @param {SlotMap} map */
export const slotMap = (map) => h('canvas.slot-map', {
  tabindex: 0, role: 'img', 'aria-label': 'Map of the 16,384 slots. The arrow keys choose one.',
  paint: (/** @type {HTMLCanvasElement} */ canvas) => paint(canvas, map),
  onclick: (/** @type {MouseEvent} */ event) => map.choose(slotAt(event)),
  onpointermove: (/** @type {MouseEvent} */ event) => map.hover(slotAt(event)),
  onpointerleave: () => map.hover(undefined),
  onkeydown: (/** @type {KeyboardEvent} */ event) => {
    const columns = columnsOf(/** @type {Element} */ (event.target));
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns }[event.key];
    if (!step) return;
    event.preventDefault();
    map.hover(undefined);
    map.choose(map.chosen === undefined ? 0 : (map.chosen + step + slotCount) % slotCount);
  },
});
