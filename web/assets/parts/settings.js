// The dialogs that show and change a node's settings.

import { get, put, Resource } from '../lib/api.js';
import { h } from '../lib/view.js';
import { adminButton, empty, filterBox, loaded, table } from './controls.js';
import { openDialog, selectField, textField, toast } from './dialog.js';

/** @param {api.Node} node */
export function openSettings(node) {
  /** @type {Resource<api.NodeSetting[]>} */
  const settings = new Resource(() => get('/settings', { node: node.id }));
  settings.load();
  let filter = '';
  openDialog({
    title: `Settings of ${node.addr}`, wide: true,
    body: () => [
      filterBox('Filter settings', (text) => (filter = text)),
      h('div.settings', null, loaded(settings, (all) => {
        const shown = all.filter(({ name }) => name.includes(filter));
        return shown.length === 0 ? empty('No setting has that name', 'Passwords, addresses and paths are not shown here.') : table(['Name', '*Value', '>'], shown.map((setting) => ({
          key: setting.name,
          cells: [setting.name, h('span.data', null, setting.value), adminButton('Change', () => change(node, setting), { class: 'small', 'aria-label': `Change ${setting.name}` })],
        })));
      })),
    ],
  });
}

/** @param {api.Node} node @param {api.NodeSetting} setting */
function change(node, { name, value }) {
  openDialog({
    title: `Change ${name}`, action: 'Change it now',
    body: () => [
      textField('value', 'Value', { value }),
      selectField('node', 'Where', [[node.id, `On ${node.addr}, until it restarts`], ['', 'On every node, and on those that join or restart']]),
      name.startsWith('maxmemory') && h('p.muted', null, 'A node that is over its memory limit evicts keys or refuses writes, at once.'),
    ],
    run: async (values) => {
      await put('/settings', { name, ...values });
      toast(`${name} has been changed.`);
    },
  });
}
