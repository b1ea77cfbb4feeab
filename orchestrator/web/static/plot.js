// A plot over time, drawn by uPlot. Pointing reads it, a click or Enter picks a run, and dragging narrows the period.

import { element, setText } from "./dom.js";
import { short } from "./format.js";
import { zoomTo } from "./period.js";

const [HEIGHT, ROW_HEIGHT, LEFT, BOTTOM] = [104, 14, 62, 20];
const FONT = '11px system-ui, "Liberation Sans", sans-serif';
const DRAG_PX = 8;
// Points this many usual steps apart are not joined: there were no maps between them.
const GAP_STEPS = 4;
// In a longer series only the points that no line joins get a dot.
const MAX_DOTS = 60;
const [MINUTE, DAY] = [60e3, 86_400e3];

/** A colour of the style sheet, such as "accent", or that of a kind of event. */
export const colourNamed = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const ACCENT = colourNamed("accent");

const line = (stroke, width, more) => ({ stroke, width, points: { show: false }, ...more });
export const dots = (stroke, size, fill = stroke) => ({ paths: () => null, spanGaps: true, stroke, points: { show: true, size, width: 1.25, stroke, fill } });

function dotted({ data }, series) {
  const known = [...data[series].keys()].filter((at) => data[series][at] !== undefined);
  const has = (at) => data[series][known[at]] != null;
  return known.length <= MAX_DOTS ? null : known.filter((_, at) => has(at) && !has(at - 1) && !has(at + 1));
}

/** The series of a plot of figures, in the order of drawing. The first two bound the interval. */
const FIGURES = {
  intervalLow: line(ACCENT, 0),
  intervalHigh: line(ACCENT, 0),
  budget: line(colourNamed("muted"), 1, { dash: [3, 4] }),
  lowest: line(`${ACCENT}99`, 1),
  highest: line(`${ACCENT}99`, 1),
  median: line(ACCENT, 1.75, { points: { show: true, size: 4, fill: ACCENT, filter: dotted } }),
  readings: dots("#fff", 4),
  "not heard": { ...dots(colourNamed("bad"), 7, colourNamed("panel")), scale: "edge" },
  "no reply": { ...dots(colourNamed("bad"), 7), scale: "edge" },
};

/** The times and values of a series, with a null wherever maps are missing. uPlot needs times that rise strictly. */
export function seriesOf(points, of) {
  const steps = points.slice(1).map((point, at) => point.at - points[at].at).sort((a, b) => a - b);
  const [times, values, gap] = [[], [], GAP_STEPS * steps[steps.length >> 1]];
  const add = (time, value) => {
    times.push(Math.max(time, (times.at(-1) ?? -Infinity) + 0.01));
    values.push(value ?? null);
  };
  points.forEach((point, at) => {
    if (at && point.at - points[at - 1].at > gap) add((point.at + points[at - 1].at) / 2, null);
    add(point.at, of(point));
  });
  return [times, values];
}

function timeLabel(time, step) {
  const date = new Date(time);
  const [day, clock] = [(parts) => date.toLocaleDateString("en-GB", parts), date.toLocaleTimeString("en-GB")];
  if (step >= 28 * DAY) return day(date.getMonth() ? { month: "short" } : { year: "numeric" });
  return step >= DAY || clock === "00:00:00" ? day({ day: "numeric", month: "short" }) : clock.slice(0, step < MINUTE ? 8 : 5);
}

export class Plot {
  #content = { domain: [0, 1], points: [], summary: "" };

  /** `pick(point)` tells what the user chose. `styles` are uPlot's options for each series, by its name. */
  constructor(figure, pick, styles = FIGURES) {
    Object.assign(this, { pick, names: Object.keys(styles), title: element("strong"), readout: element("output", { ariaLive: "off" }) });
    this.holder = element("div", { className: "chart", tabIndex: 0, role: "application" });
    figure.classList.add("plot");
    figure.append(element("figcaption", {}, this.title, this.readout), this.holder);
    this.chart = new uPlot(this.#options(styles), [[], ...this.names.map(() => [])], this.holder);
    new ResizeObserver(() => this.#resize()).observe(this.holder);
    this.chart.over.addEventListener("click", () => this.#pickNearest());
    this.holder.addEventListener("keydown", (event) => this.#onKey(event));
    this.holder.addEventListener("blur", () => {
      this.readout.ariaLive = "off";
      if (!this.holder.matches(":hover")) this.#pointTo(null);
    });
    this.#zoomByTouch();
  }

  /**
   * `content` is { title, summary, domain, points, describe(point), series, shown, rules }. `series` are by name, as
   * `seriesOf` gives them. The axis has `rows` of names, or spans the values, at `least` so much, and maybe `fromZero`.
   * `shown` is the time of the map, and `rules` are those of events.
   */
  show(content) {
    const isSame = JSON.stringify(content) === JSON.stringify(this.#content);
    this.#content = content;
    if (isSame) return;
    setText(this.title, content.title);
    this.holder.ariaLabel = `${content.title}: ${content.rows?.join(", ") ?? content.summary}. Arrow keys read it; Enter shows that run's map.`;
    this.#resize();
    this.chart.setData(uPlot.join(this.names.map((name) => content.series[name] ?? [[], []])));
    this.#read();
  }

  #options(styles) {
    const axis = { font: FONT, stroke: colourNamed("muted"), grid: { stroke: colourNamed("line"), width: 1 }, ticks: { show: false }, gap: 5 };
    const rows = () => this.#content.rows;
    return {
      width: 300,
      height: HEIGHT,
      ms: 1,
      padding: [6, 20, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { setScale: false, dist: DRAG_PX }, sync: { key: "time", filters: { pub: (type) => type === "mousemove" } } },
      scales: { x: { range: () => this.#content.domain }, y: { range: (_, low, high) => this.#range(low, high) }, edge: { range: () => [-0.06, 1] } },
      series: [{}, ...Object.values(styles).map((style) => ({ ...style, points: { ...style.points } }))],
      bands: styles === FIGURES ? [{ series: [2, 1], fill: `${ACCENT}29` }] : [],
      axes: [
        { ...axis, size: BOTTOM, space: 62, grid: { show: false }, values: (_, times, _axis, _space, step) => times.map((time) => timeLabel(time, step)) },
        {
          ...axis,
          size: LEFT,
          space: () => (rows() ? ROW_HEIGHT - 4 : 20),
          ...(styles === FIGURES ? {} : { incrs: [1] }),
          values: (_, ticks) => ticks.map((tick) => (rows() ? rows()[-tick] : short(tick, 6))),
        },
      ],
      hooks: { setCursor: [() => this.#read()], setSelect: [() => this.#zoomToSelection()], drawAxes: [() => this.#drawRules()] },
    };
  }

  #range(low, high) {
    const { rows, least = 0, fromZero } = this.#content;
    if (rows) return [0.5 - rows.length, 0.5];
    if (low === null) return [0, 1];
    const lacking = Math.max(0, least - (high - low)) / 2;
    const [from, to] = uPlot.rangeNum(fromZero ? 0 : low - lacking, high + lacking, 0.1, true);
    return [low >= 0 ? Math.max(0, from) : from, to];
  }

  #resize() {
    const { rows } = this.#content;
    const size = { width: this.holder.clientWidth, height: rows ? BOTTOM + 6 + ROW_HEIGHT * rows.length : HEIGHT };
    if (size.width > 2 * LEFT && (size.width !== this.chart.width || size.height !== this.chart.height)) this.chart.setSize(size);
  }

  #drawRules() {
    const { ctx: pen, bbox } = this.chart;
    const { rules = [], shown, domain: [from, to] } = this.#content;
    const all = [...rules.map(({ at, kind }) => [at, `${colourNamed(kind)}73`, []]), [shown, colourNamed("ink"), [2, 3]]];
    for (const [time, strokeStyle, dash] of all.filter(([time]) => time >= from && time <= to)) {
      const x = this.chart.valToPos(time, "x", true);
      pen.save();
      Object.assign(pen, { strokeStyle, lineWidth: uPlot.pxRatio }).setLineDash(dash.map((length) => length * uPlot.pxRatio));
      pen.stroke(new Path2D(`M${x} ${bbox.top}v${bbox.height}`));
      pen.restore();
    }
  }

  #nearest() {
    const left = this.chart?.cursor.left;
    if (!(left >= 0)) return null;
    const time = this.chart.posToVal(left, "x");
    return this.#content.points.reduce((best, point) => (best && Math.abs(best.at - time) <= Math.abs(point.at - time) ? best : point), null);
  }

  #read() {
    const point = this.#nearest();
    setText(this.readout, point ? this.#content.describe(point) : this.#content.summary);
  }

  #pickNearest() {
    const point = this.#nearest();
    if (!point) return;
    this.#pointTo(point);
    this.pick(point);
  }

  /** The other plots follow. Without a point, the cursor leaves them all. */
  #pointTo(point) {
    const left = point ? Math.max(0, this.chart.valToPos(point.at, "x")) : -10;
    this.chart.setCursor({ left, top: left < 0 ? left : 1 }, true, true);
  }

  #onKey(event) {
    if (event.key === "Enter") return this.#pickNearest();
    const { points } = this.#content;
    const at = this.#nearest() ? points.indexOf(this.#nearest()) : points.length;
    const next = points[{ ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: points.length - 1 }[event.key]];
    if (!next) return;
    event.preventDefault();
    this.readout.ariaLive = "polite";
    this.#pointTo(next);
  }

  #zoomToSelection() {
    const { left, width } = this.chart.select;
    this.chart.setSelect({ width: 0, height: 0 }, false);
    if (width >= DRAG_PX) zoomTo(...[left, left + width].map((end) => this.chart.posToVal(end, "x")));
  }

  /** uPlot drags with a mouse only. */
  #zoomByTouch() {
    const { over } = this.chart;
    let start = null;
    const on = (type, listener) => over.addEventListener(type, (event) => event.pointerType === "touch" && listener(Math.min(over.clientWidth, Math.max(0, event.offsetX))));
    const select = (x, isDone) => this.chart.setSelect({ left: Math.min(start, x), width: Math.abs(x - start), top: 0, height: over.clientHeight }, isDone);
    on("pointerdown", (x) => (start = x));
    on("pointermove", (x) => select(x, false));
    on("pointerup", (x) => select(x, true));
    on("pointercancel", () => select(start, false));
  }
}
