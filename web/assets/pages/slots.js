// Slots: who owns each, how much it holds, and which are moving.

import { get, Resource } from '../lib/api.js';
import { bytes, compact, count, percent, plural, ranges } from '../lib/format.js';
import { live, ownerOf } from '../lib/live.js';
import { h } from '../lib/view.js';
import { heat, nodeName } from '../parts/colours.js';
import { button, card, choice, empty, failure, heading, keyLink, loaded, notice, table, withValue } from '../parts/controls.js';
import { operate } from '../parts/operations.js';
import { slotCount } from '../parts/plan.js';
import { movesOf, slotMap } from '../parts/slot_map.js';

/** @type {Record<string, {read: (load: api.SlotLoad) => number, format: (value: number) => string}>} */
const measures = {
  Keys: { read: (load) => load.keys, format: count },
  Bytes: { read: (load) => load.bytes, format: bytes },
  Traffic: { read: (load) => load.operations_per_second, format: (value) => `${compact(value)}/s` },
};

/**
 * Remembers a function's last result.
 * @template {unknown[]} A
 * @template R
 * @param {(...inputs: A) => R} work
 * @returns {(...inputs: A) => R}
 */
function remembered(work) {
  /** @type {{inputs: A, result: R} | undefined} */
  let last;
  return (...inputs) => {
    if (!last || inputs.some((input, index) => input !== last?.inputs[index])) last = { inputs, result: work(...inputs) };
    return last.result;
  };
}

/** @param {api.Slots | undefined} all @param {string} mode */
function digest(all, mode) {
  const loads = all?.slots ?? [];
  const { read } = measures[mode] ?? measures.Bytes;
  const ranked = loads.filter((load) => read(load) > 0).sort((a, b) => read(b) - read(a));
  // The scale ends at twice the 99th percentile at most, so that one giant does not make all the rest look alike.
  const top = ranked.length > 0 ? Math.min(read(ranked[0]), 2 * read(ranked[Math.floor(ranked.length / 100)])) : 0;
  const levels = new Float64Array(slotCount);
  for (const load of ranked) levels[load.slot] = Math.min(1, read(load) / top);
  return { levels, top, heaviest: ranked.slice(0, 10), bySlot: new Map(loads.map((load) => [load.slot, load])) };
}

/** @type {import('../main.js').Page} */
export function slots(until) {
  let [mode, focus, typed] = ['Owner', '', ''];
  /** @type {number | undefined} */
  let chosen;
  /** @type {number | undefined} */
  let hovered;
  /** @type {Resource<api.Slots>} */
  const loads = new Resource(() => get('/slots')).poll(until, 5);
  /** @type {Resource<api.KeyValue>} */
  const found = new Resource(() => get('/key', { name: typed }));
  const [digested, moving] = [remembered(digest), remembered(movesOf)];

  /** @param {string} text */
  async function find(text) {
    typed = text;
    if (typed) await found.load();
    chosen = typed && !found.error ? found.value?.key.slot : undefined;
  }

  /** @param {api.Cluster} cluster */
  function finding(cluster) {
    const key = found.value?.key;
    if (!typed || found.error || !key) return typed && failure(found.error);
    const owner = ownerOf(cluster, key.slot);
    return notice('note', keyLink(key.name, 0), ` is in slot ${key.slot}, on `, owner ? nodeName(owner.master) : 'no shard',
      key.type === 'none' ? '. Database 0 has no such key.' : `. It is a ${key.type} of ${bytes(key.bytes)}.`);
  }

  /** @param {api.Cluster} cluster */
  function reading(cluster) {
    const slot = hovered ?? chosen;
    if (slot === undefined) return h('span.muted', null, 'Point at a slot, or use the arrow keys. Slot 0 is at the top left.');
    const [owner, load, move] = [ownerOf(cluster, slot), digested(loads.value, mode).bySlot.get(slot), moving(cluster, live.plan).get(slot)];
    return [
      h('strong', null, `Slot ${slot}`), owner ? nodeName(owner.master) : 'No owner',
      move && h('span', null, move.now ? 'moving to ' : 'will move to ', nodeName(move.to)),
      loads.value && h('span.muted', null, `${plural(load?.keys ?? 0, 'key')} · ${bytes(load?.bytes ?? 0)} · ${compact(load?.operations_per_second ?? 0)} requests/s`),
      slot === chosen && button('Move it', () => operate('move-slots', { slots: String(slot) }), { class: 'small' }),
    ];
  }

  return (cluster) => {
    const [{ levels, top, heaviest }, moves, measure] = [digested(loads.value, mode), moving(cluster, live.plan), measures[mode]];
    return [
      heading('Slots', 'Every key belongs to one of 16,384 slots, and every slot to one shard.',
        h('input.data', { type: 'search', placeholder: 'Find a key’s slot', 'aria-label': 'Find a key’s slot', spellcheck: 'false', oninput: withValue(find) })),
      finding(cluster),
      card('Map', choice('Colour by', ['Owner', ...Object.keys(measures)].map((name) => [name, name]), mode, (name) => (mode = name)),
        h('div.padded.stack', null,
          slotMap({ cluster, moves, focus, chosen, levels: measure && levels, choose: (slot) => (chosen = slot), hover: (slot) => (hovered = slot) }),
          h('div.row.spread', null, h('div.row.reading', { 'aria-live': 'polite' }, reading(cluster)),
            h('div.row.muted', null,
              moves.size > 0 && h('small', null, `${plural(moves.size, 'slot')} to move: thin stripes wait, and wide ones are on their way`),
              measure && heaviest.length > 0 && h('small.row', null, '0', h('span.ramp', null, heat.map((background) => h('i', { style: { background } }))), `${measure.format(top)} or more`))),
          measure && loads.value?.estimated && notice('note', 'Stock Redis nodes count only keys by slot, so their bytes are estimates and their traffic is not shown.'))),
      h('div.columns', null,
        card('Owners', null, cluster.shards.length === 0 ? empty('No shards yet') : h('div.bounded.roomy', null, table(['Master', '*Ranges', '>Slots', '>Share'], cluster.shards.map(({ master, ...shard }) => ({
          key: master.id, class: focus === master.id && 'chosen',
          cells: [
            button(nodeName(master), () => (focus = focus === master.id ? '' : master.id), { class: 'link', title: 'Show only its slots', 'aria-pressed': String(focus === master.id) }),
            ranges(shard.slots), count(shard.slot_count), percent(shard.slot_count / slotCount),
          ],
        }))))),
        card(`Heaviest slots by ${measure ? mode.toLowerCase() : 'bytes'}`, null, loaded(loads, () => (heaviest.length === 0
          ? empty('Nothing to rank', 'Slots appear here once they hold keys or see traffic.')
          : table(['Slot', 'Master', '>Keys', '>Bytes', '>Traffic'], heaviest.map((load) => {
            const owner = ownerOf(cluster, load.slot);
            return { cells: [
              button(load.slot, () => (chosen = load.slot), { class: 'link' }), owner && nodeName(owner.master),
              ...Object.values(measures).map(({ read, format }) => format(read(load))),
            ] };
          })))))),
    ];
  };
}
