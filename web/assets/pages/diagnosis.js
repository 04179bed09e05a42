// Diagnosis: slow commands, and the keys that are hot or big.

import { get, Resource } from '../lib/api.js';
import { bytes, compact, latency, moment, plural } from '../lib/format.js';
import { h, redraw } from '../lib/view.js';
import { button, card, choice, databases, empty, failure, heading, keyLink, loaded, meter, notice, select, table, withValue } from '../parts/controls.js';

const shownKeys = 10;

/** @param {api.KeyRank[]} keys @param {string} title @param {(value: number) => string} format */
const ranking = (keys, title, format) => table(['*Key', '>Slot', `>${title}`], keys.slice(0, shownKeys).map(({ name, db, slot, value }) => ({
  cells: [[keyLink(name, db), db > 0 && h('span.tag', null, `db ${db}`)], slot, [format(value), meter(value / keys[0].value)]],
})));

/**
 * A walk over every key of a database that keeps the biggest.
 * @param {AbortSignal} until
 */
function survey(until) {
  /** @type {{biggest: api.KeyRank[], seen: number, running: boolean, complete?: boolean, error?: Error} | undefined} */
  let walk;
  let db = 0;

  async function start() {
    /** @type {NonNullable<typeof walk>} */
    const mine = (walk = { biggest: [], seen: 0, running: true });
    try {
      for (let cursor = ''; mine.running && !mine.complete && !until.aborted; redraw()) {
        /** @type {api.KeyPage} */
        const page = await get('/keys', { db, cursor, count: 1000 });
        const fresh = page.keys.filter((key) => !mine.biggest.some(({ name }) => name === key.name));
        mine.biggest = [...mine.biggest, ...fresh.map((key) => ({ name: key.name, slot: key.slot, db, value: key.bytes }))].sort((a, b) => b.value - a.value).slice(0, shownKeys);
        mine.seen += page.keys.length;
        cursor = page.cursor;
        mine.complete = cursor === '';
      }
    } catch (error) {
      mine.error = /** @type {Error} */ (error);
    }
    mine.running = false;
  }

  return () => card('Biggest keys in memory', [
    walk && h('span.muted', null, `${walk.complete ? 'All ' : ''}${plural(walk.seen, 'key')} measured`),
    select(databases, { 'aria-label': 'Database', disabled: walk?.running, onchange: withValue((value) => (db = Number(value))) }),
    walk?.running ? button('Stop', () => walk && (walk.running = false)) : button('Measure every key', start),
  ], failure(walk?.error), walk?.biggest.length ? ranking(walk.biggest, 'Memory', bytes)
    : empty(walk?.complete ? 'This database has no keys' : 'Not measured yet', 'Measuring walks the keys a thousand at a time, while clients are served.'));
}

/** @type {import('../main.js').Page} */
export function diagnosis(until) {
  /** @type {Resource<api.NotableKeys>} */
  const notable = new Resource(() => get('/notable-keys')).poll(until, 2);
  /** @type {Resource<api.SlowLog>} */
  const slow = new Resource(() => get('/slow-log')).poll(until, 10);
  const biggest = survey(until);
  let order = 'Newest';

  /** @param {api.SlowLog} log */
  const slowTable = ({ commands, missing }) => [
    missing.length > 0 && notice('warning', `The logs of ${missing.join(', ')} are missing.`),
    commands.length === 0 ? empty('No slow commands', 'A node logs those that take longer than its slowlog-log-slower-than.')
      : h('div.bounded.roomy', null, table(['When', '>Took', '*Command', 'Node', 'Client'],
        (order === 'Newest' ? commands : [...commands].sort((a, b) => b.microseconds - a.microseconds)).map((entry) => ({
          cells: [
            h('span.muted', null, moment(entry.time)), latency(entry.microseconds),
            h('span.data.clamped', { title: entry.command.join(' ') }, entry.command.join(' ')), entry.node, h('span.data', null, entry.client_name || entry.client),
          ],
        })))),
  ];

  return () => [
    heading('Diagnosis', 'What is slow, what is hot and what is big.'),
    h('div.columns', null,
      card('Hot keys', h('span.muted', null, 'Sampled by the proxies'), loaded(notable, ({ hot }) =>
        (hot.length > 0 ? ranking(hot, 'Requests/s', compact) : empty('No hot keys', 'The most requested keys appear while clients use a proxy.')))),
      h('div.stack', null, card('Big keys in traffic', h('span.muted', null, 'Seen by the proxies'), loaded(notable, ({ big }) =>
        (big.length > 0 ? ranking(big, 'Size', bytes) : empty('No big requests or replies', 'Keys appear here when a big value passes through a proxy.')))), biggest())),
    card('Slow log', choice('Order', [['Newest', 'Newest'], ['Slowest', 'Slowest']], order, (chosen) => (order = chosen)), loaded(slow, slowTable)),
  ];
}
