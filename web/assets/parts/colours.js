// Colours that carry meaning. None is the only sign of it: a name or a figure is always beside it.

import { live, nodesOf } from '../lib/live.js';
import { h } from '../lib/view.js';

/** Okabe and Ito's palette, which people with any common colour blindness can tell apart. */
const palette = ['#0072b2', '#e69f00', '#009e73', '#cc79a7', '#56b4e9', '#d55e00', '#e3d534', '#8a94a3'];

/** From low to high. It grows lighter all the way, so it also reads in grey. */
export const heat = ['#3b2f80', '#33548f', '#29788e', '#219a8a', '#3fba74', '#8fd544', '#f5e626'];

/** @type {WeakMap<api.Cluster, Map<string, string>>} */
const known = new WeakMap();

/**
 * Returns the colour of a node's shard. A node that is still to join gets the next.
 * @param {string} id
 */
export function colourOf(id) {
  const { cluster } = live;
  if (!cluster) return palette[0];
  if (!known.has(cluster)) {
    known.set(cluster, new Map(cluster.shards.flatMap((shard, index) => nodesOf(shard).map((node) => [node.id, palette[index % palette.length]]))));
  }
  return known.get(cluster)?.get(id) ?? palette[cluster.shards.length % palette.length];
}

/**
 * A node's address beside its shard's colour.
 * @param {api.NodeRef} node
 */
export const nodeName = (node) => h('span.node-name', null, h('i.swatch', { style: { background: colourOf(node.id) } }), node.addr || node.id.slice(0, 8));
