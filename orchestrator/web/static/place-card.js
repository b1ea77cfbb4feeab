// The level over time of the spot or the sensor that was chosen.

import { download } from "./api.js";
import { byId, element, fill, onPress, setText } from "./dom.js";
import { Feed, queryOf } from "./feed.js";
import { count, isDecibel, moment, percent, place, quantity } from "./format.js";
import { domainOf, periodOf, POINTS, timed } from "./period.js";
import { Plot, seriesOf } from "./plot.js";
import { NO_PLACE, state } from "./state.js";
import { band, curve } from "./trends-panel.js";

// A series that the index cannot give is filled in step by step, up to this many maps.
const MAX_MAPS = 120;
const MAPS_PER_STEP = 8;
const CLEAR_PX = 24;

let [context, levels, maps] = [null, null, null];

const feed = new Feed((answer, problem) => {
  levels = answer && { ...answer, points: timed(answer.points), readings: timed(answer.readings) };
  if (!answer) maps = null;
  draw(problem);
  if (!answer || answer.estimated === answer.runs || maps >= MAX_MAPS) return;
  maps = Math.min(MAX_MAPS, (maps ?? 0) + MAPS_PER_STEP);
  feed.again();
});

function placeOf({ choice: { spot, node, sensor }, scene: { geographic, transmitter, floor } }) {
  if (node && sensor) return { node, sensor, transmitter };
  const [east, north] = spot;
  return { ...(geographic ? { lon: east, lat: north } : { x: east, y: north }), transmitter, floor };
}

function pathOf(name, more) {
  const { floor, ...rest } = placeOf(context);
  const query = queryOf({ ...rest, ...periodOf(context.choice), ...more });
  // A floor's name may be empty.
  if (floor != null) query.set("floor", floor);
  return `api/campaigns/${encodeURIComponent(context.campaign.name)}/${name}?${query}`;
}

const plot = new Plot(byId("plot-level"), ({ run }) => state.choose({ run }));
byId("place-close").addEventListener("click", () => state.choose(NO_PLACE));
onPress(byId("level-csv"), () => download(pathOf("levels.csv")));

/** On a phone the card is a sheet over the page, which scrolls so that the chosen place is not under it. */
function uncoverPlace() {
  const [ring, map, card] = [document.querySelector(".chosen-place"), byId("map"), byId("place")].map((node) => node?.getBoundingClientRect());
  if (!ring || byId("place").hidden || getComputedStyle(byId("place")).position !== "fixed" || ring.top > Math.min(map.bottom, innerHeight)) return;
  scrollBy(0, Math.max(0, ring.bottom + CLEAR_PX - card.top));
}
new ResizeObserver(uncoverPlace).observe(byId("place"));

export function showPlace(next) {
  const isElsewhere = String(next.choice.spot) !== String(context?.choice.spot);
  context = next;
  const { campaign, choice: { spot, node, sensor, period, since, until }, version } = context;
  byId("place").hidden = !((spot || (node && sensor)) && campaign.last_map);
  if (byId("place").hidden) return feed.stop();
  feed.want([campaign.name, placeOf(context), period, since, until], version, () => pathOf("levels", { points: POINTS, maps }));
  if (levels) draw();
  if (isElsewhere) uncoverPlace();
}

function draw(problem) {
  const { node, sensor } = context.choice;
  const { floor, geographic, position, transmitter } = levels?.place ?? {};
  const name = node && sensor ? [node, sensor] : [position ? place(position, geographic) : "A spot"];
  fill(byId("place-name"), [name, floor], () => [
    ...name.flatMap((part, at) => [at && " / ", element("bdi", {}, part)]),
    floor && element("span", { className: "muted" }, ` on floor ${floor}`),
  ]);
  const hasLevels = Boolean(levels && (levels.points.some(({ value }) => value) || levels.readings.length));
  byId("plot-level").classList.toggle("empty", !hasLevels);
  byId("level-key").hidden = !hasLevels;
  setText(byId("level-note"), problem ?? (levels ? notesOf(levels, hasLevels) : "Loading…"));
  if (!hasLevels) return;

  const { points, readings, unit } = levels;
  const estimate = curve(points, ({ value }) => value, (value) => quantity(value, unit));
  const shown = new Set(readings.map(({ outcome }) => outcome));
  for (const item of byId("level-key").querySelectorAll("[data-outcome]")) item.hidden = !shown.has(item.dataset.outcome);
  plot.show({
    title: `${transmitter ?? "Level"} (${unit})`,
    summary: estimate.summary,
    domain: domainOf(context.choice, points, readings),
    shown: context.shown,
    points,
    least: isDecibel(unit) ? 4 : 0,
    describe: (point) => (point.runs > 1 || !point.value ? estimate.describe(point) : describeRun(point)),
    series: {
      ...estimate.series,
      ...band(points, ({ interval }) => interval),
      readings: seriesOf(readings, ({ value }) => value),
      ...Object.fromEntries(["not heard", "no reply"].map((name) => [name, seriesOf(readings, ({ outcome }) => (outcome === name ? 0 : null))])),
    },
  });
}

function describeRun({ at, time, value, interval }) {
  const bare = (number) => quantity(number, levels.unit).split(" ")[0];
  const read = levels.readings.filter((reading) => reading.at === at).map(({ value, outcome }) => (value === null ? outcome : `read ${bare(value)}`));
  return [`${moment(time)}: ${bare(value[1])}${interval ? ` (${interval.map(bare).join(" to ")})` : ""}`, ...read].join(", ");
}

function notesOf({ runs, estimated, bucket_s, points, wakes, place: { node, sensor } }, hasLevels) {
  if (!runs) return "No map was made in this period.";
  const far = points.filter((point) => point.far && point.value).length / points.length;
  return [
    !hasLevels && "No map of this period has a level here.",
    hasLevels && !node && "No sensor stands in this cell.",
    node && !context.choice.node && `Readings are of ${node} / ${sensor}.`,
    node && !wakes && "It was not woken in this period.",
    estimated < runs && `Estimates are from ${count(estimated)} of ${count(runs)} maps; zoom for more.`,
    bucket_s && "Thinned: thin lines are the lowest and highest run.",
    far && `Far from any reading ${percent(far)} of the time.`,
  ].filter(Boolean).join(" ");
}
