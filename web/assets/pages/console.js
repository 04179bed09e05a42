// Console: run commands on a proxy or a node. Each has a connection of its own, so the page remembers the
// database and the login, in memory only, and sends them with every command.

import { post } from '../lib/api.js';
import { sentence } from '../lib/format.js';
import { isAdmin, membersOf } from '../lib/live.js';
import { h } from '../lib/view.js';
import { button, card, databases, heading, select, withValue } from '../parts/controls.js';
import { confirm, openDialog, textField, valuesOf } from '../parts/dialog.js';

const maxEntries = 200;

/**
 * What the commands that are asked about first will do.
 * @type {[RegExp, string][]}
 */
const dangers = [
  [/^flushall\b/, 'deletes every key of every database'],
  [/^flushdb\b/, 'deletes every key of this database'],
  [/^swapdb\b/, 'exchanges two databases under all their clients'],
  [/^(function (flush|delete|restore)|script flush)\b/, 'removes code that clients may be calling'],
  [/^shutdown\b/, 'stops the server'],
  [/^keys\b/, 'reads every key at once, which holds up a big cluster'],
  [/^(client (kill|pause)|acl (setuser|deluser))\b/, 'can cut clients off'],
  [/^(debug|replicaof|slaveof|failover|config set|cluster (reset|forget|failover|flushslots|delslots\w*|setslot|replicate))\b/, 'can lose data or break the cluster'],
];

/** @type {import('../main.js').Page} */
export function commandConsole() {
  /** @type {{line: string, reply?: api.ConsoleReply}[]} */
  let entries = [];
  const target = { node: '', db: 0, user: '', password: '' };
  let recalled = 0;
  let follow = false;

  /** @param {string} line */
  async function run(line) {
    /** @type {typeof entries[0]} */
    const entry = { line };
    entries = [...entries.slice(1 - maxEntries), entry];
    follow = true;
    const database = /^select\s+(\d|1[0-5])$/i.exec(line)?.[1];
    if (database) target.db = Number(database);
    entry.reply = database ? { text: 'OK', failed: false, from: '' }
      : await post('/console', { line, ...target }).catch((error) => ({ text: sentence(error), failed: true }));
    follow = true;
  }

  const logIn = () => openDialog({
    title: 'Log in to the proxy', action: 'Use this login',
    body: () => [textField('user', 'Proxy user', { placeholder: 'default' }), textField('password', 'Password', { type: 'password' }, 'It is forgotten when you leave this page.')],
    run: (values) => Object.assign(target, values),
  });

  /** @param {KeyboardEvent} event */
  function recall(event) {
    const step = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    recalled = Math.max(0, Math.min(entries.length, recalled + step));
    /** @type {HTMLInputElement} */ (event.target).value = entries[entries.length - recalled]?.line ?? '';
  }

  /** @param {Event} event */
  function submit(event) {
    const line = valuesOf(event).line.trim();
    if (!line) return undefined;
    /** @type {HTMLFormElement} */ (event.target).reset();
    recalled = 0;
    const words = line.toLowerCase().replace(/["']/g, '').replace(/\s+/g, ' ');
    if (/^auth\b/.test(words)) return logIn();
    const danger = isAdmin() && dangers.find(([pattern]) => pattern.test(words));
    return danger ? confirm('Run this command?', [h('span.data', null, line), ` ${danger[1]}.`], 'Run it', () => run(line)) : run(line);
  }

  /** @param {HTMLElement} element */
  function scroll(element) {
    if (follow) element.scrollTop = element.scrollHeight;
    follow = false;
  }

  return (cluster) => [
    heading('Console', isAdmin() ? 'Commands that change anything are recorded in the audit log, without their values.' : 'Your account is read-only, so only commands that read are run.'),
    card('Commands', [
      select([['', 'The whole cluster, through a proxy'], ...membersOf(cluster).map((node) => [node.id, `Node ${node.addr}`])],
        { 'aria-label': 'Where to send commands', value: target.node, onchange: withValue((id) => (target.node = id)) }),
      select(databases, { 'aria-label': 'Database', value: String(target.db), onchange: withValue((value) => (target.db = Number(value))) }),
      !target.node && button(target.password ? `As ${target.user || 'default'}` : 'Proxy login', logIn),
      button('Clear', () => (entries = [])),
    ],
    h('div.transcript.data', { role: 'log', tabindex: 0, paint: scroll },
      entries.length === 0 && h('p.muted', null, 'Try DBSIZE, INFO memory, or GET and a key. The up arrow recalls earlier commands.'),
      entries.map((entry) => h('div', { key: entry }, h('div.asked', null, entry.line), h('pre', { class: entry.reply?.failed && 'bad' }, entry.reply?.text ?? '…')))),
    h('form', { onsubmit: submit }, h('footer', null,
      h('input.data.grow', { name: 'line', 'aria-label': 'Command', placeholder: 'Type a command and press Enter', autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', onkeydown: recall })))),
  ];
}
