// Figures in the site's units, and times in the plant's zone.

import { state } from "./state.js";

export const UNKNOWN = "—";
export const SOURCES = {
  mpc: "the optimiser",
  value: "the value of water alone",
  rule: "the guide curve",
  hold: "holding the last release",
  override: "an override",
};

export const unit = (si) => state.status.units[si] ?? { name: si, factor: 1 };
export const converted = (values, si) => values.map((v) => (v == null ? null : v * unit(si).factor));

export function number(value, si) {
  if (value == null) return UNKNOWN;
  const shown = value * unit(si).factor;
  const size = Math.abs(shown);
  const digits = si === "m" ? 2 : size >= 100 || size < 0.005 ? 0 : size >= 10 ? 1 : 2;
  const format = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return (size < 0.005 ? 0 : shown).toLocaleString("en-US", format);
}

export const amount = (value, si) => `${number(value, si)}\u00a0${unit(si).name}`;
export const flow = (value) => amount(value, "m3/s");

/** The service writes the plant's own time, so dropping the offset keeps the browser's zone out. */
export const wall = (iso) => iso.slice(0, 19);
export const wallDate = (iso) => new Date(`${wall(iso)}Z`);

const DAY = new Intl.DateTimeFormat("en-GB", {
  timeZone: "UTC", weekday: "short", day: "numeric", month: "short",
});

export function when(iso) {
  if (!iso) return UNKNOWN;
  const clock = iso.slice(11, state.cascade.tick_s < 60 ? 19 : 16);
  return `${DAY.format(wallDate(iso)).replace(",", "")} ${clock}`;
}

export function span(seconds) {
  const whole = Math.max(Math.round(seconds), 0);
  const sizes = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];
  const first = sizes.findIndex(([size]) => whole >= size || size === 1);
  const [size, name] = sizes[first];
  const [lesser, lesserName] = sizes[first + 1] ?? [];
  const rest = lesser && Math.floor((whole % size) / lesser);
  return `${Math.floor(whole / size)}\u00a0${name}${rest ? ` ${rest}\u00a0${lesserName}` : ""}`;
}

/** The service's messages give times in ISO 8601, which nobody reads at a glance. */
export const prose = (text) => text.replace(/\d{4}-\d\d-\d\dT[\d:.]+[+-]\d\d:\d\d/g, (iso) =>
  Number.isNaN(Date.parse(iso)) ? iso : when(iso));

export const ago = (seconds) =>
  seconds == null ? "never" : seconds < 0.5 ? "just now" : `${span(seconds)} ago`;
export const since = (iso) => (iso ? (new Date(state.status.time) - new Date(iso)) / 1000 : null);
export const capital = (text) => text[0].toUpperCase() + text.slice(1);
