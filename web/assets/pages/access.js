// Access: logging in, and the accounts and tokens that may call this dashboard.

import { get, post, put, remove, Resource } from '../lib/api.js';
import { moment } from '../lib/format.js';
import { connect, isAdmin, live } from '../lib/live.js';
import { h } from '../lib/view.js';
import { button, card, empty, failure, heading, loaded, notice, table } from '../parts/controls.js';
import { confirm, openDialog, selectField, textField, toast, valuesOf } from '../parts/dialog.js';

const roles = [['read-only', 'Read-only: sees the cluster and its keys'], ['admin', 'Admin: may do everything']];
const newPassword = { type: 'password', autocomplete: 'new-password', minlength: 8 };

/** @type {Error | undefined} */
let refusal;
let checking = false;

/** @param {Event} event */
async function logIn(event) {
  if (checking) return;
  [refusal, checking] = [undefined, true];
  await post('/session', valuesOf(event)).then(connect, (error) => (refusal = error));
  checking = false;
}

export const loginForm = () => h('form.card.padded.stack', { onsubmit: logIn },
  textField('name', 'Name', { required: true, autocomplete: 'username', mount: (/** @type {HTMLElement} */ input) => input.focus() }),
  textField('password', 'Password', { required: true, type: 'password', autocomplete: 'current-password' }),
  failure(refusal),
  h('button.primary', { 'aria-busy': String(checking) }, 'Log in'));

const changeOwnPassword = () => openDialog({
  title: 'Change your password', action: 'Change it',
  body: () => [
    textField('current', 'Present password', { required: true, type: 'password', autocomplete: 'current-password' }),
    textField('new', 'New password', { ...newPassword, required: true }, 'You are logged out everywhere else.'),
  ],
  run: (values) => put('/session/password', values).then(connect).then(() => toast('Your password has been changed.')),
});

const addFirstAccount = () => openDialog({
  title: 'Require a login', action: 'Require it',
  body: () => [
    h('p.muted', null, 'From now on everybody logs in, and “shoal ctl” needs a token. Other machines are served too, if --http lets them connect.'),
    textField('name', 'Admin’s name', { required: true, value: 'admin' }), textField('password', 'Password', { ...newPassword, required: true }),
  ],
  run: async (values) => {
    await put('/accounts', { ...values, role: 'admin' });
    await post('/session', values).finally(connect);
  },
});

function administration() {
  /** @type {Resource<api.Account[]>} */
  const accounts = new Resource(() => get('/accounts'));
  /** @type {Resource<api.Token[]>} */
  const tokens = new Resource(() => get('/tokens'));
  accounts.load();
  tokens.load();
  /**
   * A change to the caller's own account may have ended their session.
   * @param {string} name
   */
  const refresh = (name) => (name === live.session.value?.name ? connect() : accounts.load());

  /** @param {api.Account} [account] */
  const edit = (account) => openDialog({
    title: account ? `Change ${account.name}` : 'Add an account', action: 'Save',
    body: () => [
      !account && textField('name', 'Name', { required: true }),
      textField('password', 'Password', { ...newPassword, required: !account }, account ? 'Leave this empty to keep it. A new one logs the account out.' : 'At least 8 characters.'),
      selectField('role', 'Role', roles, account?.role),
    ],
    run: async ({ name = account?.name ?? '', ...rest }) => {
      if (!account && accounts.value?.some((other) => other.name === name)) throw new Error(`There is an account named ${name} already.`);
      await put('/accounts', { name, ...rest });
      await refresh(name);
    },
  });

  /** @param {api.Account} account */
  const drop = ({ name }) => confirm(`Remove ${name}?`, accounts.value?.length === 1
    ? 'This is the last account. Every token is revoked, and the dashboard serves only its own machine, with no login.'
    : 'The account is logged out at once. Tokens that it made go on working.', 'Remove the account', () => remove(`/accounts/${name}`).then(() => refresh(name)));

  const makeToken = () => openDialog({
    title: 'Make a token', action: 'Make it',
    body: () => [textField('name', 'Name', { required: true, placeholder: 'nightly-backup' }), selectField('role', 'Role', roles)],
    run: async (values) => {
      /** @type {api.Token} */
      const { name, secret } = await post('/tokens', values);
      tokens.load();
      openDialog({ title: `Token ${name}`, body: () => [notice('warning', 'Copy it now. It is not shown again.'), h('pre.data.sample.secret', null, `SHOAL_TOKEN=${secret}`)] });
    },
  });

  /** @param {api.Token} token */
  const revoke = ({ name }) => confirm(`Revoke ${name}?`, 'Whatever uses this token is refused from now on.', 'Revoke the token', () => remove(`/tokens/${name}`).then(() => tokens.load()));

  return () => [
    card('Accounts', button('Add an account', () => edit()), loaded(accounts, (all) => table(['Name', '*Role', 'Added', '>'], all.map((account) => ({
      key: account.name,
      cells: [h('strong', null, account.name), account.role, h('span.muted', null, moment(account.created_at ?? 0)), [
        button('Remove', () => drop(account), { class: 'small', 'aria-label': `Remove ${account.name}` }),
        button('Change', () => edit(account), { class: 'small', 'aria-label': `Change ${account.name}` }),
      ]],
    }))))),
    card('Tokens', button('Make a token', makeToken), loaded(tokens, (all) => (all.length === 0
      ? empty('No tokens', '“shoal ctl” and scripts use a token in place of a password.')
      : table(['Name', '*Role', 'Made by', 'Made', '>'], all.map((token) => ({
        key: token.name,
        cells: [h('strong', null, token.name), token.role, token.created_by, h('span.muted', null, moment(token.created_at ?? 0)),
          button('Revoke', () => revoke(token), { class: 'small', 'aria-label': `Revoke ${token.name}` })],
      })))))),
  ];
}

/** @type {import('../main.js').Page} */
export function access() {
  const locked = live.session.value?.login_required;
  const lists = locked && isAdmin() && administration();
  return () => [
    heading('Access', 'Who may use this dashboard. Clients of the cluster log in as proxy users.', locked && button('Change your password', changeOwnPassword)),
    lists ? lists() : h('section.card', null, locked
      ? empty('Your account is read-only', 'Only an admin sees the accounts and tokens.')
      : [empty('No login is required', 'So the dashboard serves only its own machine, where anybody is an admin.'),
        h('footer', null, button('Require a login', addFirstAccount, { class: 'primary' }))]),
  ];
}
