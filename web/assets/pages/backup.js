// Backup: take a snapshot of every shard, and download it.

import { address, get, post, remove, Resource } from '../lib/api.js';
import { bytes, count, moment, sentence } from '../lib/format.js';
import { isAdmin } from '../lib/live.js';
import { h } from '../lib/view.js';
import { adminButton, badge, card, empty, heading, loaded, table } from '../parts/controls.js';
import { attempt, confirm } from '../parts/dialog.js';

/** @param {api.Backup} backup */
function state(backup) {
  if (backup.state === 'running') return badge('working', `${backup.shards_done} of ${backup.shards} shards`);
  return backup.state === 'done' ? badge('good', 'complete') : [badge('bad', 'failed'), ' ', sentence(backup.error ?? '')];
}

/** @type {import('../main.js').Page} */
export function backup(until) {
  /** @type {Resource<api.Backup[]>} */
  const backups = new Resource(() => get('/backups')).poll(until, 1);

  /** @param {api.Backup} doomed */
  const drop = (doomed) => confirm('Delete this backup?', `The backup of ${moment(doomed.created_at)} is deleted from the dashboard’s disk. This cannot be undone.`, 'Delete the backup',
    () => remove(`/backups/${doomed.id}`).then(() => backups.load()));

  /** @param {api.Backup} each */
  const row = (each) => ({
    key: each.id,
    cells: [moment(each.created_at), state(each), count(each.shards), count(each.keys), bytes(each.bytes), each.created_by, [
      each.state === 'done' && isAdmin() && h('a.button.small', { href: address(`/backups/${each.id}`), download: true }, 'Download'),
      adminButton('Delete', () => drop(each), { class: 'small' }),
    ]],
  });

  return () => [
    heading('Backup', 'A snapshot of every shard, taken while clients are served.',
      adminButton('Take a backup', () => attempt(post('/backups').then(() => backups.load())), { class: 'primary', disabled: backups.value?.some((each) => each.state === 'running') })),
    card('On this dashboard’s disk', null, loaded(backups, (all) => (all.length === 0
      ? empty('No backups yet', 'Take one, download it, and keep it somewhere else.')
      : table(['Taken', '*State', '>Shards', '>Keys', '>Size', 'By', '>'], all.map(row))))),
    card('To restore', null, h('div.padded.stack', null,
      h('p', null, 'A backup is a tar of one RDB file for each shard. It can be restored into a cluster of any shape:'),
      h('pre.data.sample', null, 'shoal import --from shoal-BACKUP.tar --to redis://PROXY:6379'),
      h('p.muted', null, 'Each file is one instant of its shard. The shards’ instants are close together, but not the same.'))),
  ];
}
