// The period that the plots and the events cover: all runs, the last so long, or between two times.

import { byId, setValue } from "./dom.js";
import { duration, moment } from "./format.js";
import { state } from "./state.js";
import { serviceNow } from "./stream.js";

const HOUR = 3600e3;
const SPANS = { hour: HOUR, day: 24 * HOUR, week: 168 * HOUR, month: 720 * HOUR, year: 8760 * HOUR };
const NAMES = { "": "All runs", hour: "Last hour", day: "Last 24 hours", week: "Last 7 days", month: "Last 30 days", year: "Last year", dates: "Between dates" };
const TYPING_MS = 500;
export const POINTS = 160;

const selects = [...document.querySelectorAll("select.period")];
const iso = (time) => (Number.isNaN(+new Date(time ?? NaN)) ? null : new Date(time).toISOString());

/** Calls `changed(milliseconds)` once a whole time has been entered, or `changed(null)` when it is cleared. */
export function onTimeEntered(input, changed) {
  let timer;
  input.addEventListener("change", () => {
    clearTimeout(timer);
    const time = input.value ? +new Date(input.value) : null;
    if (time === null ? !input.validity.badInput : time > 0) timer = setTimeout(() => changed(time), TYPING_MS);
  });
}

export function showTime(input, time) {
  if (document.activeElement === input) return;
  const date = new Date(time ?? NaN);
  input.value = Number.isNaN(+date) ? "" : new Date(date - 60e3 * date.getTimezoneOffset()).toISOString().slice(0, 16);
}

const choosePeriod = (changes) => state.choose({ ...changes, "events-from": null });
export const zoomTo = (from, to) => choosePeriod({ period: "dates", since: iso(Math.floor(from)), until: iso(Math.ceil(to)) });

for (const select of selects) {
  select.append(...Object.entries(NAMES).map(([value, name]) => new Option(name, value)));
  select.addEventListener("change", () => {
    choosePeriod({ period: select.value, since: null, until: null, ...(select.value === "dates" && !select.closest("#period") ? { panel: "trends" } : {}) });
  });
}
onTimeEntered(byId("since"), (time) => choosePeriod({ since: iso(time) }));
onTimeEntered(byId("until"), (time) => choosePeriod({ until: iso(time && time + 59_999) }));

export function showPeriod({ period, since, until }) {
  for (const select of selects) setValue(select, Object.hasOwn(NAMES, period) ? period : "");
  byId("between").hidden = period !== "dates";
  showTime(byId("since"), since);
  showTime(byId("until"), until);
}

/** As the API takes it. */
export function periodOf({ period, since, until }) {
  if (period === "dates") return { since: iso(since), until: iso(until) };
  return Object.hasOwn(SPANS, period) ? { since: iso(serviceNow() - SPANS[period]), until: iso(serviceNow() + 1000) } : {};
}

export const timed = (rows) => rows.map((row) => ({ ...row, at: Date.parse(row.time) }));

/** The ends of a time axis that holds the period, or else these rows. */
export function domainOf(choice, ...lists) {
  const [{ since, until }, times] = [periodOf(choice), lists.flat().map(({ at }) => at)];
  const [from, to] = [since ? Date.parse(since) : Math.min(...times), until ? Date.parse(until) : Math.max(...times)];
  return to > from ? [from, to] : [from - 30e3, from + 30e3];
}

export const whenOf = ({ time, runs }) => (runs > 1 ? `${runs} runs around ${moment(time)}` : moment(time));

export const thinningOf = ({ bucket_s: seconds }) =>
  seconds ? `Thinned to the median of each ${duration(Math.ceil(seconds))}, with thin lines for its lowest and highest. Drag to zoom.` : "";
