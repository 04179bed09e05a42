// Figures and times, as people read them.

const whole = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const rounded = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });
const timeOfDay = new Intl.DateTimeFormat('en-GB', { timeStyle: 'medium' });
const dayAndTime = new Intl.DateTimeFormat('en-GB', { dateStyle: 'medium', timeStyle: 'medium' });

/** @param {number} value */
export const count = (value) => whole.format(value);
/** @param {number} value */
export const compact = (value) => short.format(value);
/** @param {number} share From 0 to 1. */
export const percent = (share) => `${rounded.format(share * 100)}%`;
/** @param {number} value @param {string} noun @param {string} [nouns] */
export const plural = (value, noun, nouns = `${noun}s`) => `${count(value)} ${value === 1 ? noun : nouns}`;
/** @param {number | string} time */
export const clock = (time) => timeOfDay.format(new Date(time));
/** @param {number | string} time */
export const moment = (time) => dayAndTime.format(new Date(time));

/** @param {number} value */
export function bytes(value) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, value)) / 10));
  return `${rounded.format(value / 1024 ** power)} ${units[power]}`;
}

/** @param {number} value In microseconds. */
export function latency(value) {
  if (value < 1000) return `${count(value)} µs`;
  return value < 1e6 ? `${rounded.format(value / 1000)} ms` : `${rounded.format(value / 1e6)} s`;
}

/** @param {number} milliseconds */
export function duration(milliseconds) {
  const seconds = Math.max(0, Math.round(milliseconds / 1000));
  if (seconds < 90) return `${seconds} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  return seconds < 48 * 3600 ? `${Math.round(seconds / 3600)} h` : `${count(seconds / 86400)} days`;
}

/** @param {api.Range[]} all @param {number} [most] How many ranges to write out. */
export function ranges(all, most = 3) {
  const written = all.slice(0, most).map(({ first, last }) => (first === last ? first : `${first}–${last}`)).join(', ');
  return all.length > most ? `${written} and ${all.length - most} more` : written;
}

/**
 * Makes a sentence of an error's message.
 * @param {Error | string} error
 */
export function sentence(error) {
  const text = typeof error === 'string' ? error : error.message;
  return text.replace(/^(?!etcd)[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase()) + (/[.?!:]\s*$/.test(text) ? '' : '.');
}

/** @template T @param {T[]} items @param {(item: T) => number} measure */
export const sum = (items, measure) => items.reduce((total, item) => total + measure(item), 0);
