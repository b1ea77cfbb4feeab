// The covered share, the estimated error and the readings of each run, under the events.

import { download } from "./api.js";
import { byId, onPress, setText } from "./dom.js";
import { KINDS } from "./events-panel.js";
import { Feed, queryOf } from "./feed.js";
import { count, errorUnit, moment, plural, quantity, short } from "./format.js";
import { domainOf, periodOf, POINTS, thinningOf, timed, whenOf } from "./period.js";
import { colourNamed, dots, Plot, seriesOf } from "./plot.js";
import { state } from "./state.js";

// More lines than this across every plot would bury the curves. The plot of events has them all.
const MAX_RULES = 16;

let [context, trend] = [null, null];

const feed = new Feed((answer, problem) => {
  trend = answer && { ...answer, points: timed(answer.points), events: timed(answer.events) };
  draw(problem);
});
const pathOf = (name, more) => `api/campaigns/${encodeURIComponent(context.campaign.name)}/${name}?${queryOf({ ...periodOf(context.choice), ...more })}`;

/** An event's mark leads to the run that is nearest to it. */
function pick({ at }) {
  const [nearest] = trend.points.toSorted((a, b) => Math.abs(a.at - at) - Math.abs(b.at - at));
  if (nearest) state.choose({ run: nearest.run });
}

const marks = Object.fromEntries(Object.keys(KINDS).map((kind) => [kind, dots(colourNamed(kind), 6)]));
const plots = Object.fromEntries(["events", "share", "rmse", "readings"].map((name) => [name, new Plot(byId(`plot-${name}`), pick, name === "events" ? marks : undefined)]));
onPress(byId("trend-csv"), () => download(pathOf("trend.csv")));

/** `next` is { campaign, choice, shown, version }, or null while the panel is closed. */
export function showTrends(next) {
  if (!next) return feed.stop();
  context = next;
  const { campaign, choice: { period, since, until }, version, polls } = context;
  feed.want([campaign.name, period, since, until], [version, trend?.pending && polls], () => pathOf("trend", { points: POINTS }));
  if (trend) draw();
}

function draw(problem) {
  const [events, points] = [trend?.events ?? [], trend?.points ?? []];
  byId("plots").hidden = !(points.length || events.length);
  if (byId("plots").hidden) return setText(byId("trend-note"), problem ?? (trend ? "No run has ended in this period." : "Loading…"));
  const pending = trend.pending ? `${plural(trend.pending, "run")} still being indexed: their share and changes are missing.` : "";
  setText(byId("trend-note"), [`${plural(trend.runs, "run")}.`, thinningOf(trend), pending].join(" ").trim());
  const common = { domain: domainOf(context.choice, points, events), shown: context.shown };
  const rules = events.length > MAX_RULES ? [] : events;
  plots.events.show({ ...common, ...eventsOf(events) });
  byId("plot-events").hidden = !events.length;
  for (const [name, content] of Object.entries(figuresOf(trend))) plots[name].show({ ...common, points, rules, ...content });
}

function eventsOf(events) {
  const kinds = Object.keys(KINDS).filter((kind) => events.some((event) => event.kind === kind));
  const near = ({ at }) => events.filter((event) => Math.abs(event.at - at) <= 500 * trend.bucket_s);
  return {
    title: "Events",
    summary: "",
    points: events,
    rows: kinds,
    describe: (event) => `${moment(event.time)}: ${near(event).map(({ kind, count }) => kind + (count > 1 ? ` × ${count}` : "")).join(", ")}`,
    series: Object.fromEntries(kinds.map((kind, row) => [kind, seriesOf(events.filter((event) => event.kind === kind), () => -row)])),
  };
}

function figuresOf({ points, unit }) {
  const thresholds = [...new Set(points.flatMap(({ share, threshold }) => (share ? [threshold] : [])))];
  const inPercent = (shares) => shares && shares.map((share) => 100 * share);
  const interval = (point) => inPercent(point.interval);
  const covered = curve(points, (point) => inPercent(point.share), (share) => `${share.toFixed(1)} %`);
  const error = curve(points, ({ rmse }) => rmse, (rmse) => quantity(rmse, errorUnit(unit)));
  const used = curve(points, ({ readings }) => readings, count);
  return {
    share: {
      title: `Covered${thresholds.length === 1 ? ` at ${short(thresholds[0], 5)} ${unit}` : thresholds.length ? ", at several thresholds" : ""} (%)`,
      summary: thresholds.length || trend.pending ? covered.summary : "Needs a threshold in the site file",
      least: 2,
      describe: (point) =>
        covered.describe(point) +
        (point.interval && point.runs === 1 ? ` (${interval(point).map(Math.round).join(" to ")})` : "") +
        (point.share && thresholds.length > 1 ? ` at ${short(point.threshold, 5)} ${unit}` : ""),
      series: { ...covered.series, ...band(points, interval) },
    },
    rmse: { ...error, title: `Estimated error (${errorUnit(unit)})`, fromZero: true },
    readings: { ...used, title: "Readings used", fromZero: true, series: { ...used.series, budget: seriesOf(points, ({ budget }) => budget) } },
  };
}

/** `of(point)` gives the ends of an interval, or null. */
export const band = (points, of) => ({ intervalLow: seriesOf(points, (point) => of(point)?.[0]), intervalHigh: seriesOf(points, (point) => of(point)?.[1]) });

/** `of(point)` gives the lowest, the median and the highest, or null. */
export function curve(points, of, format) {
  const known = points.filter(of);
  const median = (point) => of(point)?.[1];
  const [first, last] = [known[0], known.at(-1)].map((point) => point && format(median(point)));
  return {
    summary: known.length > 1 ? `First ${first}, latest ${last}` : (last ?? "None in this period"),
    describe(point) {
      if (!of(point)) return `${whenOf(point)}: none`;
      const [low, middle, high] = of(point).map(format);
      return `${whenOf(point)}: ${low === high ? middle : `${low} to ${high}`}`;
    },
    series: Object.fromEntries(["lowest", "median", "highest"].map((name, at) => [name, seriesOf(points, (point) => of(point)?.[at])])),
  };
}
