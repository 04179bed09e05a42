// The pieces that pages are made of.

import { sentence } from '../lib/format.js';
import { isAdmin } from '../lib/live.js';
import { h } from '../lib/view.js';
import { icon } from './icons.js';

/**
 * @typedef {import('../lib/view.js').Content} Content
 * @typedef {import('../lib/view.js').Props} Props
 * @typedef {'good' | 'warning' | 'bad' | 'note' | 'waiting' | 'working'} Tone Each has a shape as well as a colour.
 */

/** @param {string} title @param {string} lead @param {...Content} tools */
export const heading = (title, lead, ...tools) =>
  h('header.heading', null, h('div', null, h('h1', null, title), h('p.muted', null, lead)), h('div.row', null, ...tools));

/** @param {Content} title @param {Content} tools @param {...Content} content */
export const card = (title, tools, ...content) =>
  h('section.card', null, h('header', null, h('h2', null, title), h('div.row', null, tools)), ...content);

/** @param {Content} label @param {() => unknown} onclick @param {Props} [props] */
export const button = (label, onclick, props) => h('button', { type: 'button', onclick, ...props }, label);

/**
 * A button that only an admin can press.
 * @param {Content} label
 * @param {() => unknown} onclick
 * @param {Props} [props]
 */
export const adminButton = (label, onclick, props) =>
  button(label, onclick, isAdmin() ? props : { ...props, disabled: true, title: 'Only an admin may do this' });

/** @param {Tone} tone @param {string} text */
export const badge = (tone, text) => h(`span.badge.${tone}`, null, icon(tone), text);

/** @param {Tone} tone @param {...Content} content */
export const notice = (tone, ...content) =>
  h(`div.notice.${tone}`, { role: tone === 'bad' ? 'alert' : null }, icon(tone), h('div', null, ...content));

/** @param {Error | undefined} error */
export const failure = (error) => error && notice('bad', sentence(error));

/** @param {string} title @param {...Content} advice */
export const empty = (title, ...advice) => h('div.empty', null, h('strong', null, title), h('p', null, ...advice));

export const loading = () => h('div.empty', { role: 'status' }, icon('working'), 'Loading…');

/** @param {string} label @param {Content} value @param {Content} [detail] */
export const figure = (label, value, detail) => h('div.figure', null, h('span.muted', null, label), h('strong', null, value), h('small.muted', null, detail));

/**
 * @param {number} share From 0 to 1.
 * @param {Props} [props]
 */
export const meter = (share, props) => h('div.meter', props, h('div', { style: { width: `${Math.min(1, share || 0) * 100}%` } }));

/**
 * Shows a resource: that it is loading, why it failed, or its value.
 * @template T
 * @param {import('../lib/api.js').Resource<T>} resource
 * @param {(value: T) => Content} view
 */
export function loaded(resource, view) {
  const { value, error } = resource;
  return h('div', null,
    error && notice('bad', sentence(error), value !== undefined && ' What is shown may be out of date.', ' ', button('Try again', () => resource.load(), { class: 'link' })),
    value === undefined ? !error && loading() : view(value));
}

/**
 * @param {string[]} columns A title that starts with > is a column of figures, and one with * takes the spare width.
 * @param {{key?: unknown, class?: string | false, cells: Content[]}[]} rows
 */
export function table(columns, rows) {
  const classes = columns.map((title) => ({ '>': 'number', '*': 'wide' })[title[0]]);
  const titles = columns.map((title) => title.replace(/^[>*]/, ''));
  return h('div.scroller', null, h('table', { class: columns.length > 3 && 'folding' },
    h('thead', null, h('tr', null, titles.map((title, index) => h('th', { scope: 'col', class: classes[index] }, title)))),
    h('tbody', null, rows.map((row) =>
      h('tr', { key: row.key, class: row.class }, row.cells.map((cell, index) => h('td', { class: classes[index], 'data-title': titles[index] }, cell)))))));
}

/**
 * A row of buttons of which one is chosen.
 * @template T
 * @param {string} label
 * @param {[T, string][]} options
 * @param {T} chosen
 * @param {(value: T) => unknown} choose
 */
export const choice = (label, options, chosen, choose) =>
  h('div.choice', { role: 'group', 'aria-label': label },
    options.map(([value, text]) => button(text, () => choose(value), { 'aria-pressed': String(value === chosen) })));

/**
 * @param {string[][]} options Pairs of a value and its text.
 * @param {Props} props
 */
export const select = (options, props) => h('select', props, options.map(([value, text]) => h('option', { value }, text)));

/** @param {(value: string) => unknown} take @returns {(event: Event) => unknown} */
export const withValue = (take) => (event) => take(/** @type {HTMLInputElement} */ (event.target).value);

/** @param {string} label @param {(text: string) => unknown} take Is given the text in lower case. */
export const filterBox = (label, take) =>
  h('input', { type: 'search', placeholder: label, 'aria-label': label, oninput: withValue((text) => take(text.trim().toLowerCase())) });

/** @param {string} name @param {number} db */
export const keyLink = (name, db) => h('a.data', { href: `#/keys?${new URLSearchParams({ name, db: String(db) })}` }, name || '(the empty name)');

export const databases = Array.from({ length: 16 }, (_, index) => [String(index), `Database ${index}`]);
