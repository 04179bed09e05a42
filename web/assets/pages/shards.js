// Shards: every node, and what can be done to it.

import { bytes, compact, count, plural, ranges } from '../lib/format.js';
import { nodesOf } from '../lib/live.js';
import { h } from '../lib/view.js';
import { nodeName } from '../parts/colours.js';
import { badge, button, card, empty, filterBox, heading, meter, notice, table } from '../parts/controls.js';
import { openDialog } from '../parts/dialog.js';
import { operate, operations } from '../parts/operations.js';
import { openSettings } from '../parts/settings.js';

/** @param {api.Node} node @param {boolean} isReplica */
function state(node, isReplica) {
  if (node.state !== 'up') return badge(node.state === 'loading' ? 'warning' : 'bad', node.state);
  return isReplica && !node.synced ? badge('warning', 'syncing') : badge('good', 'up');
}

/** @param {api.Node} node @param {api.Shard} [shard] */
function openActions(node, shard) {
  const isMaster = shard?.master === node;
  const offered = [
    shard && shard.replicas.length > 0 && 'failover',
    ...(isMaster ? ['add-replica', 'move-slots', 'drain-shard', 'remove-shard'] : ['remove-replica']),
    node.state !== 'up' && 'replace-node',
    !(isMaster && shard.slot_count > 0) && 'forget-node',
  ];
  /** @param {string} title @param {string} effect @param {() => unknown} run */
  const action = (title, effect, run) => button([h('strong', null, title), h('small.muted', null, effect)], run, { class: 'goal' });
  openDialog({
    title: `${isMaster ? 'Master' : 'Replica'} ${node.addr}`,
    body: () => [
      h('p.muted', null, node.server && `${node.server} ${node.version} · `, h('span.data', null, node.id)),
      node.error && notice('bad', node.error),
      h('div.actions', null,
        node.state === 'up' && action('Settings', 'Shows and changes this node’s directives.', () => openSettings(node)),
        offered.map((name) => name && action(operations[name].title, operations[name].effect,
          () => operate(name, { node: node.id, shard: name === 'replace-node' ? '' : shard?.master.id })))),
    ],
  });
}

/** @param {api.Node} node @param {api.Shard} [shard] */
function row(node, shard) {
  const isMaster = shard?.master === node;
  const up = node.state === 'up';
  return {
    key: node.id, class: isMaster || !shard ? 'master' : 'replica',
    cells: [
      isMaster ? nodeName(node) : h('span.branch', null, node.addr),
      isMaster ? 'master' : shard ? 'replica' : 'unattached',
      state(node, !isMaster),
      [node.hostname || node.addr.replace(/:\d+$/, ''), node.zone && h('span.tag', { title: 'Zone' }, node.zone)],
      isMaster && h('span', { title: ranges(shard.slots, 20) }, count(shard.slot_count)),
      up && count(node.keys),
      up && [bytes(node.memory_bytes), node.max_memory_bytes > 0 && meter(node.memory_bytes / node.max_memory_bytes, { title: `The limit is ${bytes(node.max_memory_bytes)}` })],
      up && compact(node.operations_per_second),
      !isMaster && node.synced && bytes(node.lag_bytes),
      button('Manage', () => openActions(node, shard), { class: 'small', 'aria-label': `Manage ${node.addr}` }),
    ],
  };
}

/** @type {import('../main.js').Page} */
export function shards() {
  let filter = '';
  /** @param {api.Node} node */
  const matches = (node) => [node.addr, node.hostname, node.zone, node.id, node.state].join(' ').toLowerCase().includes(filter);
  return (cluster) => {
    const rows = [
      ...cluster.shards.filter((shard) => nodesOf(shard).some(matches)).flatMap((shard) => nodesOf(shard).map((node) => row(node, shard))),
      ...cluster.unattached.filter(matches).map((node) => row(node)),
    ];
    const offered = cluster.shards.length === 0 ? ['create'] : ['repair', 'add-replica', 'add-shard'];
    return [
      heading('Shards', 'Each master with its replicas.',
        offered.map((name) => button(operations[name].title, () => operate(name), { class: name === offered.at(-1) && 'primary' }))),
      card(plural(cluster.shards.length, 'shard'), filterBox('Address, zone or state', (text) => (filter = text)),
        rows.length > 0 ? table(['Node', 'Role', 'State', 'Host and zone', '>Slots', '>Keys', '>Memory', '>Requests/s', '>Lag', '>'], rows)
          : filter ? empty('No node matches') : empty('There is no cluster yet', 'Create one from empty nodes, or start the dashboard with --seed to adopt one.')),
      cluster.spares.length > 0 && card('Spares', h('span.muted', null, 'Empty nodes, ready to be added'),
        table(['Node', 'State', '*Zone', 'Version'], cluster.spares.map((node) => ({ cells: [node.addr, state(node, false), node.zone, `${node.server} ${node.version}`] })))),
    ];
  };
}
