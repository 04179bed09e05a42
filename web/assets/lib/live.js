// What every page knows: who is logged in, and the cluster as the stream of server-sent events last told it.

import { address, get, Resource, signals } from './api.js';
import { redraw } from './view.js';

const maxSamples = 3600;
const maxEvents = 1000;
const retryMilliseconds = 2000;
/** With many nodes, or one that is silent, a look at the cluster takes several seconds. */
const staleMilliseconds = 15000;

export const live = {
  /** @type {Resource<api.Session>} */
  session: new Resource(() => get('/session')),
  /** @type {api.Cluster | undefined} */
  cluster: undefined,
  /**
   * The newest plan.
   * @type {api.Plan | undefined}
   */
  plan: undefined,
  /**
   * The oldest first.
   * @type {Resource<api.Sample[]>}
   */
  history: new Resource(() => get('/history')),
  /**
   * The newest first.
   * @type {Resource<api.Event[]>}
   */
  events: new Resource(() => get('/events', { limit: maxEvents })),
  heardAt: 0,
  broken: false,
};

export const isAdmin = () => live.session.value?.role === 'admin';
export const isStale = () => live.broken || (live.heardAt > 0 && Date.now() - live.heardAt > staleMilliseconds);

/** @type {EventSource | undefined} */
let stream;

/** Finds out who is logged in, and follows the cluster if anybody is. */
export async function connect() {
  await live.session.load();
  stream?.close();
  stream = undefined;
  if (live.session.error) live.broken = true;
  else if (!live.session.value?.role) Object.assign(live, { cluster: undefined, plan: undefined, broken: false, heardAt: 0 });
  else if (!document.hidden) stream = listen();
}

function listen() {
  const source = new EventSource(address('/stream'));
  /** @param {string} kind @param {(value: any) => void} take */
  const on = (kind, take) => source.addEventListener(kind, (event) => {
    take(JSON.parse(event.data));
    redraw();
  });
  source.onopen = () => [live.history, live.events].forEach((resource) => resource.load());
  source.onerror = () => {
    source.close();
    live.broken = true;
    redraw();
  };
  on('cluster', (/** @type {api.Cluster} */ cluster) => {
    cluster.shards = inStableOrder(cluster.shards);
    Object.assign(live, { cluster, heardAt: Date.now(), broken: false });
  });
  on('plan', (plan) => (live.plan = plan));
  on('sample', (sample) => (live.history.value &&= [...live.history.value.slice(1 - maxSamples), sample]));
  on('event', (/** @type {api.Event} */ event) => {
    if (live.events.busy || live.events.error) live.events.load();
    else if (event.id > (live.events.value?.[0]?.id ?? 0)) live.events.value &&= [event, ...live.events.value.slice(0, maxEvents - 1)];
  });
  return source;
}

const byAddress = new Intl.Collator('en', { numeric: true }).compare;

/**
 * Orders shards by their lowest address, so that neither a failover nor a move changes places and colours.
 * @param {api.Shard[]} shards
 */
function inStableOrder(shards) {
  const lowest = new Map(shards.map((shard) => [shard, nodesOf(shard).map((node) => node.addr).sort(byAddress)[0]]));
  return shards.sort((a, b) => byAddress(lowest.get(a) ?? '', lowest.get(b) ?? ''));
}

/** @param {api.Shard} shard */
export const nodesOf = (shard) => [shard.master, ...shard.replicas];

/** @param {api.Cluster} cluster */
export const membersOf = (cluster) => [...cluster.shards.flatMap(nodesOf), ...cluster.unattached];

/** @param {api.Cluster} cluster @param {number} slot */
export const ownerOf = (cluster, slot) => cluster.shards.find((shard) => shard.slots.some(({ first, last }) => first <= slot && slot <= last));

signals.addEventListener('unauthorized', () => live.session.value?.role && connect());
// A browser allows a host only six connections, so a page that is not looked at gives its own up.
document.addEventListener('visibilitychange', () => {
  live.heardAt &&= Date.now();
  connect();
});
setInterval(() => {
  if (isStale() && !document.hidden && !live.session.busy && (live.broken || stream?.readyState !== EventSource.CONNECTING)) connect();
}, retryMilliseconds);
