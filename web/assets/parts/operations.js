// Every change to the cluster goes one way: a form, the plan that the dashboard works out, and a confirmation.
// What runs is the request that came back with the plan, so it is what was shown.

import { Failure, post } from '../lib/api.js';
import { bytes, plural } from '../lib/format.js';
import { isAdmin, live, membersOf } from '../lib/live.js';
import { h } from '../lib/view.js';
import { adminButton, notice } from './controls.js';
import { attempt, checkField, openDialog, selectField, textField, toast } from './dialog.js';
import { beforeAndAfter, steps, throttles, warnings } from './plan.js';

/**
 * @typedef {import('../lib/view.js').Content} Content
 * @typedef {{node?: string, shard?: string, slots?: string}} Preset
 * @typedef {(cluster: api.Cluster, preset: Preset) => Content} Field
 * @typedef {{title: string, effect: string, fields: Field[], danger?: boolean}} Operation
 */

/** @param {api.Cluster} cluster */
const shardOptions = (cluster) => cluster.shards.map(({ master, slot_count }) => [master.id, `${master.addr} (${plural(slot_count, 'slot')})`]);

/** @param {string} label @param {string} [none] @returns {Field} */
const shard = (label, none) => (cluster, preset) =>
  selectField('shard', label, [...(none ? [['', none]] : []), ...shardOptions(cluster)], preset.shard);

/** @type {Field} */
const node = (cluster, preset) => selectField('node', 'Node', membersOf(cluster).map(({ id, addr }) => [id, addr || id]), preset.node);

/** @type {Field} */
const measure = () => selectField('by', 'Even out', [['slots', 'Slots'], ['keys', 'Keys'], ['memory', 'Memory'], ['traffic', 'Traffic']]);

/** @type {Field} */
const weights = (cluster) => h('details', null, h('summary', null, 'Give some shards more or less'),
  h('div.weights.bounded', null, cluster.shards.map(({ master }) =>
    textField(`weight ${master.id}`, master.addr, { type: 'number', min: 0, step: 'any', placeholder: '1' }))));

let starting = false;

/** @param {string} label @param {(cluster: api.Cluster) => number} needed @returns {Field} */
const newNodes = (label, needed) => (cluster) => {
  const lacking = needed(cluster) - cluster.spares.length;
  const start = async () => {
    starting = true;
    await attempt(post('/spares', { count: lacking }));
    starting = false;
  };
  return [
    textField('nodes', label, { placeholder: 'HOST:PORT' }, cluster.spares.length > 0
      ? `Leave this empty to use the spares: ${cluster.spares.map((spare) => spare.addr).join(', ')}.`
      : 'There are no spares. Start empty nodes with “shoal node --cluster-enabled yes”.'),
    cluster.dashboard.can_start_nodes && lacking > 0 &&
      h('div', null, adminButton(`Start ${plural(lacking, 'spare')} on this machine`, start, { disabled: starting, 'aria-busy': String(starting) })),
  ];
};

/** @param {api.Cluster} cluster */
function usualShardSize(cluster) {
  const sizes = cluster.shards.filter((each) => each.slot_count > 0).map((each) => each.replicas.length + 1).sort((a, b) => a - b);
  return sizes[sizes.length >> 1] ?? 1;
}

/** @type {Record<string, Operation>} */
export const operations = {
  create: {
    title: 'Create a cluster', effect: 'Makes shards of empty nodes, spread over their hosts and zones.',
    fields: [newNodes('Empty nodes', () => 6), () => textField('replicas', 'Replicas for each shard', { type: 'number', min: 0, value: '1' })],
  },
  'add-shard': {
    title: 'Add a shard', effect: 'Brings in a new master with its replicas.',
    fields: [newNodes('Empty nodes, the master first', usualShardSize), () => checkField('rebalance', 'Give it its share of the slots at once')],
  },
  rebalance: { title: 'Rebalance', effect: 'Evens the shards out, moving as little as it can.', fields: [measure, weights] },
  'move-slots': {
    title: 'Move slots', effect: 'Gives the slots that you name to one shard.',
    fields: [(_, preset) => textField('slots', 'Slots', { required: true, placeholder: '0-99,250', value: preset.slots }), shard('To shard')],
  },
  'drain-shard': { title: 'Drain a shard', effect: 'Moves every slot off a shard, which stays in the cluster.', fields: [shard('Shard'), measure], danger: true },
  'remove-shard': { title: 'Remove a shard', effect: 'Moves every slot off a shard, and takes its nodes out.', fields: [shard('Shard'), measure], danger: true },
  'add-replica': {
    title: 'Add a replica', effect: 'Has an empty node copy a master.',
    fields: [newNodes('Empty node', () => 1), shard('Shard', 'The one with the fewest replicas')],
  },
  'remove-replica': { title: 'Remove a replica', effect: 'Takes a replica out of the cluster, and empties it.', fields: [node], danger: true },
  failover: { title: 'Fail over', effect: 'Promotes this replica, or this master’s best one. If the master is up, no write is lost.', fields: [node], danger: true },
  'replace-node': {
    title: 'Replace a node', effect: 'Puts an empty node in the place of a dead one.', danger: true,
    fields: [node, newNodes('Empty node', () => 1), shard('Shard to join', 'The dead node’s')],
  },
  'forget-node': { title: 'Forget a node', effect: 'Makes every member forget a node that owns no slots.', fields: [node], danger: true },
  repair: { title: 'Repair', effect: 'Finishes half-moved slots, and finds an owner for slots with none.', fields: [] },
};

/** @param {string} operation @param {import('./dialog.js').Values} values @returns {api.Request} */
function requestOf(operation, values) {
  const weighted = Object.entries(values).filter(([name, value]) => name.startsWith('weight ') && value !== '');
  return {
    operation, node: values.node, shard: values.shard, slots: values.slots?.replaceAll('–', '-'), by: values.by,
    nodes: values.nodes?.split(/[\s,]+/).filter(Boolean), replicas: Number(values.replicas ?? 0),
    weights: Object.fromEntries(weighted.map(([name, value]) => [name.split(' ')[1], Number(value)])),
    rebalance: 'rebalance' in values, force: 'force' in values,
  };
}

/**
 * Opens an operation's form.
 * @param {string} name
 * @param {Preset} [preset]
 */
export function operate(name, preset = {}) {
  const { title, effect, fields } = operations[name];
  openDialog({
    title, action: 'Preview',
    body: (error) => [
      h('p.muted', null, effect, ' You will see the plan before anything changes.'),
      ...fields.map((field) => h('div.stack', null, live.cluster && field(live.cluster, preset))),
      error instanceof Failure && error.forcible && checkField('force', 'Accept the risk named below'),
    ],
    run: async (values) => review(operations[name], await post('/plans/preview', requestOf(name, values))),
  });
}

/** @param {Operation} operation @param {api.Plan} plan */
function review({ title, danger }, plan) {
  const moves = plan.total.slots > 0;
  if (plan.steps.length === 0) {
    openDialog({ title, body: () => notice('good', plan.summary, ' There is nothing to do.') });
    return;
  }
  openDialog({
    title: plan.summary.replace(/\.$/, ''), action: 'Run this plan', danger: danger || plan.request.force, disabled: !isAdmin(), wide: moves,
    body: () => [
      moves && h('p', null, `This moves ${plural(plan.total.slots, 'slot')} with ${plural(plan.total.keys, 'key')} (${bytes(plan.total.bytes)}). Clients are served throughout.`),
      warnings(plan), beforeAndAfter(plan), steps(plan),
      moves && selectField('throttle', 'Speed', throttles()),
      !isAdmin() && notice('note', 'Your account is read-only. Only an admin may run a plan.'),
    ],
    run: async (values) => {
      /** @type {api.Plan} */
      const started = await post('/plans', { ...plan.request, bytes_per_second: Number(values.throttle ?? 0) });
      if (started.id > (live.plan?.id ?? 0)) live.plan = started;
      toast(`Plan ${started.id} has started.`);
      location.hash = '#/resharding';
    },
  });
}
