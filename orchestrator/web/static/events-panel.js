// The list of events, each of which leads to its run and its place.

import { getJson } from "./api.js";
import { byId, element, fill, setText, setValue, toast } from "./dom.js";
import { Feed, queryOf } from "./feed.js";
import { area, errorUnit, moment, plural, signed } from "./format.js";
import { Pager } from "./pager.js";
import { periodOf } from "./period.js";
import { goTo } from "./stage.js";
import { ALL_SENSORS, NO_PLACE, placeOf, state } from "./state.js";

export const KINDS = {
  change: "Change",
  coverage: "Low coverage",
  failed: "Failed",
  degraded: "Degraded",
  skipped: "Skipped",
  overdue: "Overdue",
  sensor: "Sensors",
  broker: "Broker lost",
  store: "Store lost",
};
const CHANGES_LISTED = 3;
const MAX_SENSORS = 5000;

const pager = new Pager(byId("event-pages"), "event", "events-from");
const feed = new Feed((page, problem) => {
  setText(byId("event-note"), problem ?? (page ? (page.total ? "" : "Nothing has happened in this period.") : "Loading…"));
  fill(byId("events"), page?.events ?? [], (events) => events.map(rowOf));
  pager.show(page);
});

byId("event-kind").append(new Option("All kinds", ""), ...Object.entries(KINDS).map(([kind, name]) => new Option(name, kind)));
byId("event-kind").addEventListener("change", ({ target }) => state.choose({ kind: target.value, "events-from": null }));

export function showEvents(context) {
  if (!context) return feed.stop();
  const { campaign: { name }, choice, version } = context;
  const [kind, page] = [Object.hasOwn(KINDS, choice.kind) ? choice.kind : "", pager.page];
  setValue(byId("event-kind"), kind);
  const path = () => `api/campaigns/${encodeURIComponent(name)}/events?${queryOf({ ...periodOf(choice), kind, ...page })}`;
  feed.want([name, kind, choice.period, choice.since, choice.until, page], version, path);
}

/** Its sensors are listed, and the one at its position is chosen, which brings up its floor. */
async function sensorsOf({ incident, position }) {
  const { sensors } = await getJson(`api/fleet/sensors?${queryOf({ campaign: state.now.campaign, incident, limit: MAX_SENSORS })}`);
  const away = (sensor) => (position ? Math.hypot(...position.map((part, axis) => part - sensor.position[axis])) : 0);
  const [first] = sensors.toSorted((a, b) => away(a) - away(b));
  return { ...ALL_SENSORS, panel: "sensors", incident, ...(first ? placeOf(first) : { ...NO_PLACE, spot: position }) };
}

async function open(event) {
  const { kind, run, position, changes: [largest] } = event;
  const ofRun = run && { run, layer: state.now.layer === "fleet" ? null : state.now.layer };
  const ofChange = largest && { transmitter: null, baseline: null, floor: largest.floor ?? state.now.floor };
  goTo(largest?.position ?? position, { ...ofRun, ...ofChange, ...(kind === "sensor" && (await sensorsOf(event))) });
}

/** Where a change was, and what it rests on. */
export function aboutChange({ kind, area_m2, floor, readings, sensors }) {
  const evidence = readings && sensors ? `, from ${plural(readings, "reading")} of ${plural(sensors, "sensor")}` : "";
  return `${kind === "drift" ? "drift " : ""}over ${area(area_m2)}${floor ? ` on floor ${floor}` : ""}${evidence}`;
}

function rowOf(event) {
  const { kind, time, until, run, runs, cause, unit, changes } = event;
  const end = until === null ? ", ongoing" : until === time ? "" : ` to ${moment(until)}`;
  const lines = changes.slice(0, CHANGES_LISTED).map((change) => `${signed(change.difference, errorUnit(unit))} ${aboutChange(change)}`);
  if (changes.length > CHANGES_LISTED) lines.push(`and ${changes.length - CHANGES_LISTED} smaller`);
  const canOpen = run || kind === "sensor";
  return element(
    "li",
    {},
    element(
      canOpen ? "button" : "div",
      canOpen ? { name: `${kind} ${time}`, onclick: () => open(event).catch((error) => toast(error.message)) } : {},
      element("strong", { style: { color: `var(--${kind})` } }, KINDS[kind] + (runs > 1 && kind !== "skipped" ? `, ${runs} runs` : "")),
      element("time", { className: "muted" }, moment(time) + end),
      ...[cause, ...lines].map((line) => line && element("span", {}, line)),
    ),
  );
}
