// The value under the cursor, and the sensor under a click.

import { getJson } from "./api.js";
import { byId, element, setText, toast } from "./dom.js";
import { nearestDot } from "./dots.js";
import { percent, place, quantity } from "./format.js";
import { cellAt } from "./raster.js";

const REACH_PX = 12;

export class Inspector {
  #at = null;
  #shown = { dots: [] };

  constructor(view) {
    this.view = view;
    const { map } = view;
    const point = (latlng) => {
      this.#at = latlng;
      this.#read();
    };
    map.on("mousemove click", ({ latlng }) => point(latlng));
    map.on("mouseout", () => point(null));
    // With the keyboard, a cross at the centre stands in for the cursor.
    const { classList } = byId("map");
    map.on("mousedown click blur", () => classList.remove("keyboard"));
    map.on("keyup", () => classList.add("keyboard"));
    map.on("keyup moveend", () => classList.contains("keyboard") && point(map.getCenter()));
    map.on("click", ({ latlng }) => this.#identify(latlng));
    map.on("keypress", ({ originalEvent: { key, target } }) => {
      if (key === "Enter" && target === byId("map")) this.#identify(map.getCenter());
    });
  }

  /** `run` is the one that the dots belong to. Without it they are the fleet as it is now. */
  show({ surface, dots, run }) {
    this.#shown = { surface, dots, run };
    this.#read();
  }

  #read() {
    const { surface } = this.#shown;
    const point = surface && this.#at && this.view.toPlane(this.#at);
    const cell = point ? cellAt(surface.packet, ...point) : -1;
    const text = cell >= 0 && surface.describe(cell, ...point);
    const readout = byId("readout");
    readout.hidden = !text;
    if (!text) return;
    const far = surface.packet.far?.[cell] ? " · far from any reading" : "";
    setText(readout.firstChild, text);
    setText(readout.lastChild, place(this.view.toPosition(this.#at), this.view.geographic) + far);
  }

  async #identify(latlng) {
    const { view } = this;
    const { dots, run } = this.#shown;
    const hit = dots.map((set) => nearestDot(set, ...view.toPlane(latlng), REACH_PX * view.step)).findLast(Boolean);
    if (!hit) return;
    const [east, north] = view.toPosition(view.fromPlane(hit));
    try {
      const found = await getJson(`ui/${run ? `runs/${run.id}` : "fleet"}/near?${new URLSearchParams({ east, north })}`);
      const content = element("div", {}, ...found.map((sensor) => describe(sensor, run)));
      if (found.length) view.map.openPopup(content, view.fromPlane(hit), { maxWidth: 260, maxHeight: 220 });
    } catch (error) {
      toast(error.message);
    }
  }
}

function describe({ node, sensor, state, battery, round, reading }, run) {
  const value = reading?.value == null ? "" : quantity(reading.value, run.unit);
  const outcome = reading?.below_floor ? `below the floor${value && ` of ${value}`}` : value || "no reading";
  return element(
    "div",
    {},
    element("p", {}, element("strong", {}, element("bdi", {}, node), " / ", element("bdi", {}, sensor))),
    run && element("p", {}, round ? `Round ${round}: ${outcome}` : "Not woken in this run"),
    element("p", { className: "muted" }, state + (battery === null ? "" : `, battery ${percent(battery)}`)),
  );
}
