// Calling the dashboard's API.

import { redraw } from './view.js';

/** A failure that the dashboard reported, or its silence. */
export class Failure extends Error {
  /** @param {api.Error} body */
  constructor(body) {
    super(body.message);
    this.code = body.code;
    this.forcible = body.forcible ?? false;
  }
}

/** Says "unauthorized" when a call finds that the session has ended. */
export const signals = new EventTarget();

/** @param {string} path @param {Record<string, string | number>} [query] */
export function address(path, query = {}) {
  const search = new URLSearchParams(Object.entries(query).map(([name, value]) => [name, String(value)])).toString();
  return `api/v1${path}${search && '?'}${search}`;
}

/** @param {string} method @param {string} url @param {unknown} [body] @returns {Promise<any>} */
async function call(method, url, body) {
  const response = await fetch(url, { method, body: JSON.stringify(body), headers: { 'Content-Type': 'application/json' } }).catch(() => {
    throw new Failure({ code: 'unavailable', message: 'The dashboard does not answer.' });
  });
  if (response.status === 204) return undefined;
  const answer = await response.json().catch(() => undefined);
  if (response.ok && answer !== undefined) return answer;
  if (response.status === 401) signals.dispatchEvent(new Event('unauthorized'));
  throw new Failure(answer?.message ? answer : { code: 'unavailable', message: `The dashboard's answer was cut short (status ${response.status}).` });
}

/** @param {string} path @param {Record<string, string | number>} [query] */
export const get = (path, query) => call('GET', address(path, query));
/** @param {string} path @param {unknown} [body] */
export const post = (path, body) => call('POST', address(path), body);
/** @param {string} path @param {unknown} body */
export const put = (path, body) => call('PUT', address(path), body);
/** @param {string} path @param {Record<string, string | number>} [query] */
export const remove = (path, query) => call('DELETE', address(path, query));

/**
 * Something fetched. It keeps its last value when a later fetch fails, and heeds only the latest fetch.
 * @template T
 */
export class Resource {
  /** @param {() => Promise<T>} fetcher */
  constructor(fetcher) {
    this.fetcher = fetcher;
    /** @type {T | undefined} */
    this.value = undefined;
    /** @type {Error | undefined} */
    this.error = undefined;
    this.busy = false;
    this.round = 0;
  }

  async load() {
    const round = ++this.round;
    this.busy = true;
    const outcome = await this.fetcher().then((value) => ({ value, error: undefined }), (error) => ({ error }));
    if (round === this.round) Object.assign(this, outcome, { busy: false });
    redraw();
  }

  /** Forgets the value, and fetches another. */
  replace() {
    this.value = this.error = undefined;
    return this.load();
  }

  /**
   * Fetches now, and then at intervals while the page is visible.
   * @param {AbortSignal} until
   * @param {number} seconds
   */
  poll(until, seconds) {
    const timer = setInterval(() => document.hidden || this.busy || this.load(), seconds * 1000);
    until.addEventListener('abort', () => clearInterval(timer));
    this.load();
    return this;
  }
}
