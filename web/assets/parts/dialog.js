// Dialogs, of which one is open at a time, and the short messages that follow an action.

import { sentence } from '../lib/format.js';
import { h, redraw } from '../lib/view.js';
import { button, failure, notice, select } from './controls.js';

/**
 * @typedef {import('../lib/view.js').Content} Content
 * @typedef {Record<string, string>} Values A form's fields by name. A box that is not ticked is absent.
 * @typedef {object} Dialog
 * @property {string} title
 * @property {(error?: Error) => Content} body
 * @property {string} [action] The label of the button that submits. Without one, the dialog can only be closed.
 * @property {(values: Values) => unknown} [run] The dialog closes when this succeeds, and shows why if it fails.
 * @property {boolean} [danger] The focus starts on Cancel.
 * @property {boolean} [disabled]
 * @property {boolean} [wide]
 */

/** @type {Dialog & {busy?: boolean, error?: Error} | undefined} */
let current;
/** @type {{tone: 'good' | 'bad', text: string} | undefined} */
let message;

/** @param {Dialog} dialog */
export function openDialog(dialog) {
  closeDialog();
  current = dialog;
}

export function closeDialog() {
  document.querySelector('dialog')?.close(); // This gives the focus back.
  current = undefined;
  redraw();
}

/**
 * Says what a destructive action will do, and asks.
 * @param {string} title
 * @param {Content} effect
 * @param {string} action
 * @param {() => unknown} run
 */
export const confirm = (title, effect, action, run) => openDialog({ title, action, run, danger: true, body: () => h('p', null, effect) });

/** @param {string} text @param {'good' | 'bad'} [tone] */
export function toast(text, tone = 'good') {
  const mine = (message = { tone, text });
  setTimeout(() => {
    if (message === mine) message = undefined;
    redraw();
  }, tone === 'bad' ? 12000 : 5000);
  redraw();
}

/**
 * Waits for work, and tells if it fails.
 * @param {Promise<unknown>} work
 */
export const attempt = (work) => work.catch((error) => toast(sentence(error), 'bad'));

/** @param {Event} event A form's submission. */
export const valuesOf = (event) => /** @type {Values} */ (Object.fromEntries(new FormData(/** @type {HTMLFormElement} */ (event.target))));

/** @param {Event} event */
async function submit(event) {
  const dialog = current;
  if (!dialog?.run || dialog.busy) return;
  dialog.busy = true;
  try {
    await dialog.run(valuesOf(event));
    if (current === dialog) closeDialog();
  } catch (error) {
    dialog.error = /** @type {Error} */ (error);
    if (current !== dialog) toast(sentence(dialog.error), 'bad');
  }
  dialog.busy = false;
}

export function overlays() {
  const dialog = current;
  return [
    dialog && h('dialog', {
      key: dialog, class: dialog.wide && 'wide', 'aria-labelledby': 'dialog-title',
      mount: (/** @type {HTMLDialogElement} */ element) => element.showModal(),
      onclose: () => current === dialog && closeDialog(),
    }, h('form', { onsubmit: submit },
      h('h2', { id: 'dialog-title' }, dialog.title),
      h('div.stack', null, dialog.body(dialog.error)),
      failure(dialog.error),
      h('footer.row', null,
        button(dialog.action ? 'Cancel' : 'Close', closeDialog, { autofocus: dialog.danger }),
        dialog.action && h('button', { class: dialog.danger ? 'danger' : 'primary', disabled: dialog.disabled, 'aria-busy': String(!!dialog.busy) }, dialog.action)))),
    h('div.toast', { role: 'status' }, message && notice(message.tone, message.text)),
  ];
}

/** @param {string} label @param {Content} control @param {Content} [hint] */
const labelled = (label, control, hint) => h('label.field', null, h('span', null, label), control, hint && h('small.muted', null, hint));

/**
 * @param {string} name
 * @param {string} label
 * @param {import('../lib/view.js').Props} [props]
 * @param {Content} [hint]
 */
export const textField = (name, label, props, hint) => labelled(label, h('input', { name, autocomplete: 'off', spellcheck: 'false', ...props }), hint);

/**
 * @param {string} name
 * @param {string} label
 * @param {string[][]} options
 * @param {string} [value]
 * @param {Content} [hint]
 */
export const selectField = (name, label, options, value, hint) => labelled(label, select(options, value ? { name, value } : { name }), hint);

/** @param {string} name @param {string} label @param {boolean} [checked] */
export const checkField = (name, label, checked) => h('label.check', null, h('input', { type: 'checkbox', name, checked }), label);
