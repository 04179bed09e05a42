// Line icons, each one path on a grid of 24.

import { h } from '../lib/view.js';

const circle = 'M3 12a9 9 0 1 0 18 0a9 9 0 1 0-18 0';
const paths = {
  overview: 'M3 12h4l3-8 4 16 3-8h4',
  slots: 'M4 4h6v6H4zM14 4h6v6h-6zM4 14h6v6H4zM14 14h6v6h-6z',
  shards: 'M4 4h16v6H4zM4 14h16v6H4zM8 7h.01M8 17h.01',
  resharding: 'M4 8h15M15 4l4 4-4 4M20 16H5M9 12l-4 4 4 4',
  proxies: 'M3 12h7M10 12l5-7h6M10 12h11M10 12l5 7h6',
  diagnosis: 'M4 10.5a6.5 6.5 0 1 0 13 0a6.5 6.5 0 1 0-13 0M15.5 15.5L21 21',
  keys: 'M3 16a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0M11 13l9-9M16 8l3 3',
  console: 'M4 6l6 6-6 6M13 18h7',
  events: `${circle}M12 7v5l3 2`,
  backup: 'M12 3v12M7 10l5 5 5-5M4 16v4h16v-4',
  access: 'M5 11h14v10H5zM8 11V7a4 4 0 0 1 8 0v4',
  theme: 'M20 14A8.5 8.5 0 1 1 10 4a7 7 0 0 0 10 10z',
  leave: 'M10 4H4v16h6M10 12h11M17 8l4 4-4 4',
  good: `${circle}M8 12.5l3 3 5-6`,
  warning: 'M12 3.5l10 17H2zM12 10v4.5M12 17.5v.01',
  bad: `${circle}M9 9l6 6M15 9l-6 6`,
  note: `${circle}M12 11v5M12 8v.01`,
  waiting: circle,
  working: 'M12 3a9 9 0 1 1-9 9',
};

/** @typedef {keyof typeof paths} IconName */

/** @param {IconName} name */
export const icon = (name) => h(`svg.icon.icon-${name}`, { viewBox: '0 0 24 24', 'aria-hidden': 'true' }, h('path', { d: paths[name] }));
