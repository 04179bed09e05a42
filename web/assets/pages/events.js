// Events: what happened to the cluster, and who did what.

import { moment, plural } from '../lib/format.js';
import { live } from '../lib/live.js';
import { h } from '../lib/view.js';
import { badge, button, card, choice, empty, filterBox, heading, loaded, table } from '../parts/controls.js';

const pageSize = 100;

/** @type {Record<string, import('../parts/controls.js').Tone>} */
const tones = { failover: 'warning', 'node-failed': 'bad', 'plan-failed': 'bad', 'plan-done': 'good', 'node-recovered': 'good' };

/** @type {Record<string, (event: api.Event) => boolean>} */
const groups = {
  All: () => true,
  Failovers: ({ kind }) => kind === 'failover' || kind.startsWith('node-'),
  Migrations: ({ kind }) => kind === 'migration' || kind.startsWith('plan-'),
  'Audit log': ({ actor }) => !!actor,
};

/** @param {api.Event[]} events */
export function eventTable(events) {
  if (events.length === 0) return empty('No events', 'Failovers, migrations and what people do appear here as they happen.');
  return table(['When', 'Kind', '*What', 'Who'], events.map((event) => ({
    key: event.id,
    cells: [h('span.muted', null, moment(event.time)), badge(tones[event.kind] ?? 'note', event.kind.replaceAll('-', ' ')), event.message, event.actor],
  })));
}

/** @type {import('../main.js').Page} */
export function events() {
  let [group, filter, limit] = ['All', '', pageSize];
  return () => [
    heading('Events', 'What happened to the cluster, and who did what. The last 1,000 are kept in etcd.'),
    card('Log', [
      choice('Kind of event', Object.keys(groups).map((name) => [name, name]), group, (chosen) => (group = chosen)),
      filterBox('Filter events', (text) => (filter = text)),
    ], loaded(live.events, (all) => {
      const found = all.filter((event) => groups[group](event) && `${event.kind} ${event.message} ${event.actor ?? ''}`.toLowerCase().includes(filter));
      return [
        eventTable(found.slice(0, limit)),
        found.length > limit && h('footer', null, button(`Show ${plural(found.length - limit, 'older event')}`, () => (limit = Infinity))),
      ];
    })),
  ];
}
