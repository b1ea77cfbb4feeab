// The answer: the share covered with its interval, the slider that sets the threshold, and the holes and zones.
// It shows figures that Python has worked out, and computes none.

import { element, fill, setText } from "./dom.js";
import { area, count, errorUnit, level, percent, place, plural, quantity, tenths } from "./format.js";

// As many as coverage/holes.py lists.
const MAX_HOLES = 100;
const NOTABLE = 0.005;

// Both are rounded as in the command's summary: an interval outwards, and nothing is wholly sure.
const range = ([low, high]) => `${tenths(Math.floor(1000 * low) / 1000)} to ${tenths(Math.ceil(1000 * high) / 1000)}\u00a0%`;
const sureness = (probability) => percent(Math.min(probability, 0.99));

function tableOf(header, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const table = element("table", {}, element("thead", {}, row("th", header)), element("tbody", {}, ...rows.map((cells) => row("td", cells))));
  return element("div", { className: "listing" }, table);
}

export class ThresholdSlider {
  #levels = [];

  constructor(container, state) {
    this.slider = element("input", { type: "range", min: 0, ariaLabel: "Threshold", oninput: () => state.adjust({ threshold: this.#levels[this.slider.value] }) });
    this.level = element("output");
    const onclick = () => {
      this.slider.focus();
      state.adjust({ threshold: null });
    };
    this.reset = element("button", { type: "button", onclick });
    this.hint = element("span", { className: "muted" }, "None was given: set your own.");
    container.classList.add("threshold");
    container.append(element("span", {}, "Threshold ", this.level), this.slider, this.reset, this.hint);
  }

  /** `own` is the level to go back to, and `given` whether anyone chose it. */
  show({ levels, threshold, own, given, unit }) {
    this.#levels = [...new Set([...levels, own, threshold])].sort((a, b) => a - b);
    Object.assign(this.slider, { max: this.#levels.length - 1, ariaValueText: level(threshold, unit) }).value = this.#levels.indexOf(threshold);
    setText(this.level, level(threshold, unit));
    setText(this.reset, `Back to ${level(own, unit)}`);
    this.reset.hidden = threshold === own;
    this.hint.hidden = given || threshold !== own;
  }
}

export class Answer {
  /** `lists` takes the tables. `on` has hole(hole) and floor(name). */
  constructor(container, lists, on) {
    this.on = on;
    this.share = element("strong", { id: "share" });
    this.claim = element("span");
    this.interval = element("p", { id: "interval" });
    this.doubt = element("p", { id: "doubt" });
    this.figures = element("div", { className: "figures" }, element("p", { className: "claim" }, this.share, " ", this.claim), this.interval, this.doubt);
    container.prepend(this.figures);
    this.tables = Object.fromEntries(["holes", "zones", "floors"].map((id) => [id, element("div", { id, className: "list" })]));
    lists.append(...Object.values(this.tables));
  }

  /** Figures that belong to an earlier choice stay, faded, until the new ones come. */
  showWaiting() {
    for (const node of [this.figures, ...Object.values(this.tables)]) node.ariaBusy = "true";
  }

  /** `coverage` is as in report.json. `ground` and `by` say what it is of, such as "the site" and " by mast 1". */
  show(coverage, { ground, by = "", geographic, floor }) {
    const { share, interval, threshold, unit, area_m2, extrapolated, holes, zones, floors } = coverage;
    for (const node of [this.figures, ...Object.values(this.tables)]) node.ariaBusy = "false";
    setText(this.share, `${tenths(share)}\u00a0%`);
    setText(this.claim, `of ${ground} is covered${by} at ${level(threshold, unit)} or more`);
    setText(this.interval, `90\u00a0% interval: ${range(interval)}, of ${area(area_m2)}${floors.length ? ` on ${floors.length} floors` : ""}.`);
    this.doubt.hidden = extrapolated < NOTABLE;
    setText(this.doubt, `${Math.round(100 * extrapolated)}\u00a0% of it is extrapolated, and hatched: no reading is near.`);
    fill(this.tables.holes, [holes, unit, share < 0.995], () => this.#holes(coverage, geographic));
    fill(this.tables.zones, zones, () => this.#shares("Zone", zones));
    fill(this.tables.floors, floors, () => this.#shares("Floor", floors, this.on.floor));
    this.tables.floors.querySelectorAll("tbody tr").forEach((row, at) => row.classList.toggle("current", floors[at].name === floor));
  }

  #holes({ holes, unit, share }, geographic) {
    if (!holes.length) {
      const scattered = share < 0.995 && element("p", { className: "muted" }, "What falls short is scattered, or too unsure to place.");
      return [element("h3", {}, "No holes"), scattered];
    }
    const rows = holes.map((hole, at) => {
      const pin = element("button", { className: "hole", ariaLabel: `Show hole ${at + 1}`, onclick: () => this.on.hole(hole) }, String(at + 1));
      const names = [hole.zone, hole.floor && `floor ${hole.floor}`, hole.extrapolated > 0.5 && "extrapolated"].filter(Boolean).join(", ");
      const where = element("span", { className: "where" }, names && element("bdi", {}, names), element("span", { className: "muted" }, place(hole.position, geographic).replace(/(?<!,) /g, "\u00a0")));
      return [pin, where, area(hole.area_m2), hole.depth ? quantity(hole.depth, errorUnit(unit)) : "unheard", sureness(hole.probability)];
    });
    const title = holes.length < MAX_HOLES ? plural(holes.length, "hole") : `The ${count(holes.length)} largest holes`;
    return [element("h3", {}, title), tableOf(["", "Where", "Area", "Short by", "Sure"], rows)];
  }

  #shares(kind, shares, choose) {
    const nameOf = (name) => (choose ? element("button", { className: "link", onclick: () => choose(name) }, name || "Unnamed") : element("bdi", {}, name));
    const rows = shares.map(({ name, share, interval, extrapolated }) => [nameOf(name), `${tenths(share)}\u00a0%`, range(interval), `${Math.round(100 * extrapolated)}\u00a0%`]);
    return rows.length ? [element("h3", {}, `${kind}s`), tableOf([kind, "Covered", "90 % interval", "Extrapolated"], rows)] : [];
  }
}
