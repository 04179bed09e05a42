// The frame around the pages: navigation, the login, the theme, and word of a lost connection.

import { remove } from './lib/api.js';
import { clock, percent } from './lib/format.js';
import { connect, isStale, live } from './lib/live.js';
import { h, redraw, show } from './lib/view.js';
import { access, loginForm } from './pages/access.js';
import { backup } from './pages/backup.js';
import { commandConsole } from './pages/console.js';
import { diagnosis } from './pages/diagnosis.js';
import { events } from './pages/events.js';
import { keys } from './pages/keys.js';
import { healthTones, overview } from './pages/overview.js';
import { proxies } from './pages/proxies.js';
import { resharding } from './pages/resharding.js';
import { shards } from './pages/shards.js';
import { slots } from './pages/slots.js';
import { badge, button, failure, loading, notice } from './parts/controls.js';
import { attempt, closeDialog, overlays } from './parts/dialog.js';
import { icon } from './parts/icons.js';
import { isFinished, shareDone } from './parts/plan.js';

/**
 * A page is called when it is opened, and returns its view. `until` aborts when it is left.
 * @typedef {(cluster: api.Cluster) => import('./lib/view.js').Content | import('./lib/view.js').Content[]} View
 * @typedef {(until: AbortSignal, query: URLSearchParams) => View} Page
 */

const pages = { overview, slots, shards, resharding, proxies, diagnosis, keys, console: commandConsole, events, backup, access };
const names = /** @type {(keyof typeof pages)[]} */ (Object.keys(pages));
/** @type {Record<string, string>} */
const healthWords = { ok: 'Healthy', degraded: 'Degraded', down: 'Down', empty: 'No cluster' };

/** @param {string} name */
const titleOf = (name) => name[0].toUpperCase() + name.slice(1);

/**
 * The open page, and whom it was opened for.
 * @type {{name: string, view: View, leave: AbortController, owner: string} | undefined}
 */
let opened;

function leavePage() {
  opened?.leave.abort();
  opened = undefined;
  closeDialog();
}

function currentPage() {
  const owner = JSON.stringify(live.session.value);
  if (opened?.owner === owner) return opened;
  opened?.leave.abort();
  const [path, query] = location.hash.slice(2).split('?');
  const name = names.find((each) => each === path) ?? 'overview';
  const leave = new AbortController();
  document.title = `${titleOf(name)} · Shoal`;
  return (opened = { name, leave, owner, view: pages[name](leave.signal, new URLSearchParams(query)) });
}

function switchTheme() {
  const { dataset } = document.documentElement;
  const dark = dataset.theme ? dataset.theme === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
  localStorage.setItem('shoal-theme', (dataset.theme = dark ? 'light' : 'dark'));
}

const brand = () => h('div.brand', null, h('img', { src: 'assets/logo.svg', alt: '' }), 'Shoal');

/** @param {api.Session} session @param {string} open The page's name. */
function sidebar(session, open) {
  const { cluster, plan } = live;
  return h('aside', null,
    h('div.row.spread', null, brand(), h('span', { role: 'status' }, isStale() ? badge('warning', 'Stale') : cluster && badge(healthTones[cluster.health], healthWords[cluster.health]))),
    h('nav', { 'aria-label': 'Pages' }, names.map((name) => h('a', { href: `#/${name}`, 'aria-current': name === open && 'page' }, icon(name), titleOf(name),
      name === 'resharding' && plan && !isFinished(plan) && h('span.tag', null, percent(Math.floor(shareDone(plan) * 100) / 100))))),
    h('div.account.row', null,
      h('div.grow', null, h('strong', null, session.name ?? 'This machine'), h('small.muted', null, session.login_required ? session.role : 'no login required')),
      button(icon('theme'), switchTheme, { class: 'plain', title: 'Light or dark', 'aria-label': 'Light or dark' }),
      session.login_required && button(icon('leave'), () => attempt(remove('/session').then(connect)), { class: 'plain', title: 'Log out', 'aria-label': 'Log out' })));
}

function frame() {
  const { value: session, error } = live.session;
  if (!session?.role) {
    if (opened) leavePage();
    return h('main.entrance', { key: 'entrance' }, brand(), session ? loginForm() : failure(error) || loading());
  }
  const page = currentPage();
  return [
    button('Skip to the page', () => document.querySelector('main')?.focus(), { class: 'skip' }),
    sidebar(session, page.name),
    h('main', { key: page, tabindex: -1, mount: () => scrollTo(0, 0) },
      isStale() && notice('warning', 'The dashboard does not answer. ', live.heardAt > 0 && `What you see is from ${clock(live.heardAt)}. `, 'Trying again…'),
      h('div.page', { class: isStale() && 'stale' }, live.cluster ? page.view(live.cluster) : loading())),
    overlays(),
  ];
}

document.documentElement.dataset.theme = localStorage.getItem('shoal-theme') ?? '';
addEventListener('hashchange', leavePage);
addEventListener('resize', redraw);
show(frame);
connect();
