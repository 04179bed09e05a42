// Resharding: choose a goal, follow the plan that runs, and look back at earlier ones.

import { get, post, Resource } from '../lib/api.js';
import { bytes, count, moment, sentence } from '../lib/format.js';
import { isAdmin, live } from '../lib/live.js';
import { h } from '../lib/view.js';
import { adminButton, button, card, empty, heading, loaded, notice, select, table, withValue } from '../parts/controls.js';
import { attempt, confirm, openDialog } from '../parts/dialog.js';
import { operate, operations } from '../parts/operations.js';
import { beforeAndAfter, isFinished, planBadge, progress, steps, throttles, warnings } from '../parts/plan.js';

const goals = ['rebalance', 'add-shard', 'move-slots', 'drain-shard', 'remove-shard'];

/** @param {api.Plan} plan */
function steering(plan) {
  /** @param {string} verb @param {api.Throttle} [body] */
  const steer = (verb, body) => post(`/plans/${plan.id}/${verb}`, body);
  const cancel = () => confirm(`Cancel plan ${plan.id}?`,
    'It stops once no slot is half moved. What has moved stays moved, and the remaining steps are dropped.', 'Cancel the plan', () => steer('cancel'));
  return [
    !isFinished(plan) && plan.total.slots > 0 && select(throttles(plan.bytes_per_second), {
      'aria-label': 'Speed', value: String(plan.bytes_per_second), disabled: !isAdmin(),
      onchange: withValue((rate) => attempt(steer('throttle', { bytes_per_second: Number(rate) }))),
    }),
    plan.state === 'running' ? adminButton('Pause', () => attempt(steer('pause')))
      : ['paused', 'failed'].includes(plan.state) && adminButton(plan.state === 'failed' ? 'Try again' : 'Resume', () => attempt(steer('resume')), { class: 'primary' }),
    !isFinished(plan) && plan.state !== 'cancelling' && adminButton('Cancel plan', cancel),
  ];
}

/** @param {api.Plan} plan */
const details = (plan) => h('div.stack', null,
  plan.error && notice('bad', sentence(plan.error)), warnings(plan), beforeAndAfter(plan), steps(plan));

/** @param {api.Plan} plan */
const newest = (plan) => card([`Plan ${plan.id}`, planBadge(plan)], steering(plan),
  h('div.padded.stack', null,
    h('p', null, plan.summary, ' ', h('span.muted', null, `Started by ${plan.created_by}, ${moment(plan.created_at ?? 0)}.`)),
    progress(plan), plan.waiting && !isFinished(plan) && notice('working', sentence(plan.waiting)), details(plan)));

/** @param {api.Plan} plan */
const pastRow = (plan) => ({
  key: plan.id,
  cells: [
    button(`Plan ${plan.id}`, () => openDialog({ title: `Plan ${plan.id}: ${plan.summary}`, wide: true, body: () => details(plan) }), { class: 'link' }),
    planBadge(plan), plan.summary, count(plan.moved.slots), bytes(plan.moved.bytes), plan.created_by, h('span.muted', null, moment(plan.created_at ?? 0)),
  ],
});

/** @type {import('../main.js').Page} */
export function resharding() {
  /** @type {Resource<api.Plan[]>} */
  const plans = new Resource(() => get('/plans'));
  let fetchedFor = -1;
  return () => {
    const { plan } = live;
    const busy = !!plan && !isFinished(plan);
    if (fetchedFor !== (plan?.id ?? 0)) plans.load();
    fetchedFor = plan?.id ?? 0;
    return [
      heading('Resharding', busy ? 'Plans run one at a time.' : 'Choose a goal. You will see the plan before anything moves.'),
      !busy && h('div.goals', null, goals.map((name) =>
        button([h('strong', null, operations[name].title), h('small.muted', null, operations[name].effect)], () => operate(name), { class: 'goal' }))),
      plan && newest(plan),
      card('Past plans', null, loaded(plans, (all) => {
        const past = all.filter(({ id }) => id !== plan?.id);
        return past.length === 0 ? empty('No earlier plans', 'The last 50 are kept.') : table(['Plan', 'State', '*Goal', '>Slots', '>Data', 'By', 'Started'], past.map(pastRow));
      })),
    ];
  };
}
