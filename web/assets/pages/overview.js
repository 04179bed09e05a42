// Overview: the cluster's health, its recent history, and what happened last.

import { bytes, compact, count, latency, percent, plural, sum } from '../lib/format.js';
import { live, membersOf } from '../lib/live.js';
import { h } from '../lib/view.js';
import { chart, spanOf } from '../parts/chart.js';
import { button, card, choice, figure, heading, loaded } from '../parts/controls.js';
import { icon } from '../parts/icons.js';
import { operate, operations } from '../parts/operations.js';
import { slotCount } from '../parts/plan.js';
import { eventTable } from './events.js';

/** @type {Record<string, import('../parts/controls.js').Tone>} */
export const healthTones = { ok: 'good', degraded: 'warning', down: 'bad', empty: 'note', critical: 'bad', warning: 'warning', notice: 'note' };

/**
 * The operation that mends each kind of problem, where one does.
 * @type {Record<string, string>}
 */
const remedies = { 'slots-unassigned': 'repair', 'open-slots': 'repair', 'no-replica': 'add-replica', 'shard-empty': 'rebalance', 'few-masters': 'add-shard' };

/** @type {import('../parts/chart.js').Chart[]} */
const charts = [
  { title: 'Requests a second', lines: [{ read: (sample) => sample.requests }], format: compact, absent: 'No samples yet' },
  {
    title: 'Latency at the proxies', format: latency, absent: 'No requests through a proxy',
    lines: [{ name: 'median', read: (sample) => sample.latency_p50_us }, { name: 'p99', read: (sample) => sample.latency_p99_us }],
  },
  { title: 'Hit rate', lines: [{ read: (sample) => sample.hit_rate }], format: percent, top: 1, absent: 'No keys were read' },
  { title: 'Memory of the masters', lines: [{ read: (sample) => sample.memory_bytes }], format: bytes, binary: true, absent: 'No samples yet' },
  { title: 'Keys', lines: [{ read: (sample) => sample.keys }], format: compact, absent: 'No samples yet' },
  { title: 'Clients of the proxies', lines: [{ read: (sample) => sample.clients }], format: compact, absent: 'No samples yet' },
];

let minutes = 15;

/** @param {api.Cluster} cluster */
function health(cluster) {
  const tone = healthTones[cluster.health];
  const members = membersOf(cluster);
  return h('section.card.health', null,
    h(`div.verdict.${tone}`, null, icon(tone), h('h2', null, cluster.summary),
      cluster.health === 'empty' && button('Create a cluster', () => operate('create'), { class: 'primary' })),
    cluster.problems.length > 0 && h('ul.problems.bounded', null, cluster.problems.map(({ severity, code, message, advice }) => h('li', null,
      h(`span.${healthTones[severity]}`, { title: severity }, icon(healthTones[severity])),
      h('span', null, message, ' ', h('span.muted', null, advice)),
      code in remedies && button(operations[remedies[code]].title, () => operate(remedies[code]), { class: 'small' })))),
    h('div.figures', null,
      figure('Slots served', count(cluster.slots_served), `of ${count(slotCount)}`),
      figure('Shards', count(cluster.shards.length), `with ${plural(sum(cluster.shards, (shard) => shard.replicas.length), 'replica')}`),
      figure('Nodes up', count(members.filter((node) => node.state === 'up').length), `of ${count(members.length)}`),
      figure('Proxies', count(cluster.proxies.length), `with ${plural(sum(cluster.proxies, (proxy) => proxy.activity.clients), 'client')}`)));
}

/** @type {import('../main.js').Page} */
export const overview = () => (cluster) => [
  heading('Overview', 'How the cluster is doing, now and lately.',
    choice('Time shown', [[5, '5 min'], [15, '15 min'], [60, '1 hour'], [120, '2 hours']], minutes, (chosen) => (minutes = chosen))),
  health(cluster),
  loaded(live.history, (samples) => {
    const span = spanOf(samples, minutes);
    return h('div.charts', null, charts.map((each) => chart(each, span)));
  }),
  card('Recent events', h('a', { href: '#/events' }, 'All events'), loaded(live.events, (events) => eventTable(events.slice(0, 6)))),
];
