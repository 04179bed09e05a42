// Keys: find keys by pattern and type, and read their values a page at a time.

import { get, remove, Resource } from '../lib/api.js';
import { bytes, count, duration, plural } from '../lib/format.js';
import { ownerOf } from '../lib/live.js';
import { h } from '../lib/view.js';
import { nodeName } from '../parts/colours.js';
import { adminButton, button, card, databases, empty, figure, heading, loaded, select, table } from '../parts/controls.js';
import { confirm, toast, valuesOf } from '../parts/dialog.js';

const types = [['', 'Any type'], ...['string', 'hash', 'list', 'set', 'zset', 'stream'].map((type) => [type, type])];
/** The most keys, or rows of a value, that the page holds. The earliest make way. */
const maxRows = 2000;

/** @param {api.KeyValue} value */
function contents({ key, columns, rows }) {
  // An escaped line feed is followed by a real one, so that text keeps its lines and stays unambiguous.
  if (key.type === 'string') return h('pre.data.value', { tabindex: 0 }, rows.map(([text]) => text.replace(/\\./g, (escape) => (escape === '\\n' ? '\\n\n' : escape))));
  const titles = columns.map((name) => ({ score: '>', index: '', rank: '', id: '' }[name] ?? '*') + name[0].toUpperCase() + name.slice(1));
  return h('div.bounded.roomy.elements', { tabindex: 0 }, table(titles, rows.map((row) => ({ cells: row.map((cell) => h('span.data', null, cell)) }))));
}

/** @type {import('../main.js').Page} */
export function keys(_, query) {
  let search = { db: query.get('db') ?? '0', match: '', type: '' };
  let name = query.get('name');

  /**
   * Each load adds the next page.
   * @type {Resource<api.KeyPage>}
   */
  const list = new Resource(async () => {
    const before = list.value;
    /** @type {api.KeyPage} */
    const page = await get('/keys', { ...search, cursor: before?.cursor ?? '' });
    page.keys.sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }));
    return { ...page, keys: [...new Map([...(before?.keys ?? []), ...page.keys].map((key) => [key.name, key])).values()].slice(-maxRows) };
  });
  /** @type {Resource<api.KeyValue>} */
  const value = new Resource(async () => {
    const before = value.value;
    /** @type {api.KeyValue} */
    const page = await get('/key', { db: search.db, name: name ?? '', cursor: before?.cursor ?? '' });
    return { ...page, rows: [...(before?.rows ?? []).slice(-maxRows), ...page.rows] };
  });
  list.load();
  if (name !== null) value.load();

  /** @param {string} chosen */
  function open(chosen) {
    name = chosen;
    history.replaceState(null, '', `#/keys?${new URLSearchParams({ name, db: search.db })}`);
    return value.replace();
  }

  /** @param {Event} event */
  function find(event) {
    const { db, match, type } = valuesOf(event);
    if (db !== search.db) name = null;
    search = { db, match, type };
    return list.replace();
  }

  /** @param {api.Key} key */
  const drop = (key) => confirm('Delete this key?', ['The ', key.type, ' ', h('span.data', null, key.name), ` is deleted from database ${search.db}. This cannot be undone.`], 'Delete the key', async () => {
    await remove('/key', { db: search.db, name: key.name });
    if (list.value) list.value.keys = list.value.keys.filter((other) => other.name !== key.name);
    name = null;
    toast('The key has been deleted.');
  });

  /** @param {api.KeyPage} page */
  const listing = (page) => [
    page.keys.length === 0 ? empty(page.cursor ? 'No match so far' : 'No keys', search.match && 'In a pattern, * stands for any text and ? for one character.')
      : h('div.bounded.roomy', null, table(['Type', '*Name', '>Size'], page.keys.map((key) => ({
        key: key.name, class: key.name === name && 'chosen',
        cells: [h('span.tag', null, key.type), button(key.name || '(the empty name)', () => open(key.name), { class: 'link data' }), bytes(key.bytes)],
      })))),
    page.cursor && h('footer', null, button('Look for more', () => list.busy || list.load(), { 'aria-busy': String(list.busy) })),
  ];

  /** @param {api.Cluster} cluster @param {api.KeyValue} page */
  function detail(cluster, page) {
    const { key } = page;
    const owner = ownerOf(cluster, key.slot);
    if (key.type === 'none') return empty('There is no such key', 'It may have expired or been deleted.');
    return [
      h('div.figures.padded.modest', null,
        figure('Type', key.type, key.type === 'string' ? plural(page.length, 'byte') : plural(page.length, 'element')),
        figure('Memory', bytes(key.bytes)), figure('Expires', key.ttl_ms < 0 ? 'never' : `in ${duration(key.ttl_ms)}`),
        figure('Slot', key.slot, owner && nodeName(owner.master))),
      contents(page),
      page.cursor && h('footer', null, button('Show more', () => value.busy || value.load(), { 'aria-busy': String(value.busy) })),
    ];
  }

  const resubmit = (/** @type {Event} */ event) => /** @type {HTMLSelectElement} */ (event.target).form?.requestSubmit();
  return (cluster) => {
    const shown = value.value?.key;
    return [
      heading('Keys', 'Bytes that are not text are written as \\xHH, here and in what you type.'),
      h('form.row', { onsubmit: find, role: 'search' },
        h('input.data.grow', { name: 'match', type: 'search', placeholder: 'Pattern, such as user:*', 'aria-label': 'Pattern', spellcheck: 'false' }),
        select(types, { name: 'type', 'aria-label': 'Type', onchange: resubmit }),
        select(databases, { name: 'db', 'aria-label': 'Database', value: search.db, onchange: resubmit }),
        h('button.primary', null, 'Search')),
      h('div.columns.browser', { class: name !== null && 'reading-key' },
        card(list.value ? `${count(list.value.keys.length)} found${list.value.cursor ? ' so far' : ''}` : 'Searching', null, loaded(list, listing)),
        name === null ? card('Value', null, empty('No key is chosen', 'Choose one from the list to see its value.'))
          : card(h('span.data', null, name), [button('Refresh', () => value.replace()), shown && shown.type !== 'none' && adminButton('Delete', () => drop(shown))],
            loaded(value, (page) => detail(cluster, page)))),
    ];
  };
}
