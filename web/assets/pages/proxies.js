// Proxies: those that are running, and the users that their clients log in as.

import { get, post, put, remove, Resource } from '../lib/api.js';
import { compact, count, duration, latency, plural } from '../lib/format.js';
import { h } from '../lib/view.js';
import { adminButton, badge, card, empty, heading, loaded, notice, table } from '../parts/controls.js';
import { checkField, confirm, openDialog, textField, toast } from '../parts/dialog.js';

/** @param {api.Cluster} cluster @param {api.Proxy} proxy */
function drain(cluster, proxy) {
  confirm(`Drain ${proxy.addr}?`, [
    `It stops taking clients, lets its ${plural(proxy.activity.clients, 'client')} finish, disconnects them and exits. `,
    'If something supervises it, as “shoal up” does, it starts again. ',
    cluster.proxies.length === 1 && h('strong', null, 'This is the only proxy: plain clients cannot connect until one is running.'),
  ], 'Drain it', async () => {
    await post(`/proxies/${encodeURIComponent(proxy.id)}/drain`);
    toast(`${proxy.addr} has been asked to drain.`);
  });
}

/** @param {api.Cluster} cluster @param {api.Proxy} proxy */
function row(cluster, proxy) {
  const { clients, rate, latency_p50_us: median, latency_p99_us: tail } = proxy.activity;
  const behind = proxy.table_version < cluster.table_version;
  return {
    key: proxy.id,
    cells: [
      [h('strong', { title: `Version ${proxy.version}` }, proxy.addr), proxy.zone && h('span.tag', { title: 'Zone' }, proxy.zone)],
      badge(behind ? 'warning' : 'good', `version ${proxy.table_version}${behind ? ` of ${cluster.table_version}` : ''}`),
      count(clients), compact(rate), tail ? latency(median) : '–', tail ? latency(tail) : '–',
      duration(Date.parse(cluster.observed_at) - Date.parse(proxy.started_at)),
      adminButton('Drain', () => drain(cluster, proxy), { class: 'small', 'aria-label': `Drain ${proxy.addr}` }),
    ],
  };
}

/** @type {import('../main.js').Page} */
export function proxies(until) {
  /** @type {Resource<api.ProxyUser[]>} */
  const users = new Resource(() => get('/proxy-users')).poll(until, 5);

  /** @param {api.ProxyUser} [user] */
  const edit = (user) => openDialog({
    title: user ? `Change ${user.name}` : 'Add a proxy user', action: 'Save',
    body: () => [
      user?.name === 'default' && notice('warning', 'Clients that give no user name are this user. A change applies to them at once.'),
      !user && textField('name', 'Name', { required: true }),
      textField('password', 'Password', { type: 'password', autocomplete: 'new-password' }, user && 'Leave this empty to keep the present one.'),
      textField('rules', 'Rules', { class: 'data', value: user?.rules ?? '~* &* +@all -@dangerous' }, 'As for ACL SETUSER: “~cache:* +@read” reads the keys that start with cache:.'),
      checkField('enabled', 'May log in', user?.enabled ?? true),
      checkField('open', 'Needs no password, unless one is given above', user?.no_password),
    ],
    run: async ({ name = user?.name, password, rules, enabled, open }) => {
      if (!user && users.value?.some((other) => other.name === name)) throw new Error(`There is a user named ${name} already.`);
      await put('/proxy-users', { name, password, rules, enabled: !!enabled, no_password: !!open && !password });
      await users.load();
    },
  });

  /** @param {api.ProxyUser} user */
  const drop = ({ name }) => confirm(`Remove ${name}?`, 'Clients that are logged in as this user are disconnected, and cannot log in again.', 'Remove the user',
    () => remove('/proxy-users', { name }).then(() => users.load()));

  return (cluster) => [
    heading('Proxies', 'What plain Redis clients connect to.'),
    card(plural(cluster.proxies.length, 'proxy', 'proxies'), null, cluster.proxies.length === 0
      ? empty('No proxy is running', 'Start one with “shoal proxy --etcd ENDPOINTS”.')
      : table(['Address', 'Slot table', '>Clients', '>Requests/s', '>Median', '>p99', '>Up for', '>'], cluster.proxies.map((proxy) => row(cluster, proxy)))),
    card('Users', adminButton('Add a user', () => edit()), loaded(users, (all) => table(['Name', 'Login', '*Rules', '>'], all.map((user) => ({
      key: user.name,
      cells: [
        h('strong', null, user.name),
        !user.enabled ? badge('note', 'off') : user.no_password ? badge('warning', 'no password') : badge('good', 'password'),
        h('span.data', null, user.rules),
        [
          user.name !== 'default' && adminButton('Remove', () => drop(user), { class: 'small', 'aria-label': `Remove ${user.name}` }),
          adminButton('Change', () => edit(user), { class: 'small', 'aria-label': `Change ${user.name}` }),
        ],
      ],
    }))))),
  ];
}
