// The sensor or the spot under a click, the ring around the chosen one, and the popup with its readings.

import { byId, element, fill, toast } from "./dom.js";
import { nearestDot } from "./dots.js";
import { count, moment, percent, quantity } from "./format.js";
import { cellAt } from "./raster.js";
import { Readout } from "./readout.js";
import { sensorsNear } from "./scene.js";
import { NO_PLACE, state } from "./state.js";

const REACH_PX = 12;
// Of the distance between neighbours. However dense they are, seven eighths of the ground then belong to no dot.
const REACH_SHARE = 0.2;

export class Inspector {
  #shown = { dots: [] };
  #content = element("div");
  #ring = L.marker([0, 0], { icon: L.divIcon({ className: "chosen-place", iconSize: [22, 22] }), interactive: false, keyboard: false });
  #popup = L.popup({ maxWidth: 260, maxHeight: 220, closeOnClick: false, autoPan: false }).setContent(this.#content);
  #wasClicked = false;

  constructor(view) {
    this.view = view;
    this.readout = new Readout(view);
    view.map.on("click", ({ latlng }) => this.#identify(latlng));
    view.map.on("keypress", ({ originalEvent: { key, target } }) => {
      if (key === "Enter" && target === byId("map")) this.#identify(view.map.getCenter());
    });
    view.map.on("popupclose", () => this.#shown.popup && state.adjust({ popup: null }));
  }

  /** The scene has the `surface` and the `dots` that are drawn. Without `sensors`, those are the fleet as it is now. */
  show(scene, { spot }) {
    const { view } = this;
    this.#shown = scene;
    this.readout.show(scene.surface);
    if (spot && !(view.geographic && Math.abs(spot[1]) > 90)) this.#ring.setLatLng(view.fromPosition(spot)).addTo(view.map);
    else this.#ring.remove();
    if (!scene.popup) return void this.#popup.remove();
    const run = scene.sensors?.run;
    const isExcluded = ({ node, sensor }) => run?.id === scene.result?.id && scene.result?.report.excluded_sensors?.some((each) => each.node === node && each.sensor === sensor);
    const sensors = scene.popup.map((each) => ({ ...each, excluded: isExcluded(each) }));
    const isNew = fill(this.#content, [sensors, run?.id], () => [
      element("p", { className: "muted" }, run ? `Run of ${moment(run.started)}` : "Now"),
      ...sensors.map((sensor) => describe(sensor, run)),
    ]);
    // Only a click may move the map to make room: a new run must leave it where it is.
    [this.#popup.options.autoPan, this.#wasClicked] = [this.#wasClicked, false];
    const at = view.fromPosition(sensors[0].position);
    this.#popup.setLatLng(at).addTo(view.map);
    // Leaflet lays a popup out by putting its content in anew, which takes the focus from it.
    const focused = document.activeElement;
    if (isNew) this.#popup.update();
    if (this.#content.contains(focused)) focused.focus({ preventScroll: true });
    this.#popup.options.autoPan = false;
  }

  async #identify(latlng) {
    const { view } = this;
    const { surface, dots, sensors, floor } = this.#shown;
    const point = view.toPlane(latlng);
    const hit = dots.map((set) => nearestDot(set, point, REACH_PX * view.step, surface ? REACH_SHARE : Infinity)).findLast(Boolean);
    if (!hit) {
      if (!surface || cellAt(surface.packet, ...point) < 0) return state.adjust({ popup: null });
      return state.choose({ ...NO_PLACE, spot: view.toPosition(latlng).map((part) => Number(part.toFixed(7))) });
    }
    const [found] = await sensorsNear(sensors?.run, view.toPosition(view.fromPlane(hit)), floor).catch((error) => (toast(error.message), []));
    if (!found) return;
    this.#wasClicked = true;
    state.choose({ node: found.node, sensor: found.sensor, spot: found.position, popup: true });
  }
}

function outcomeOf({ value, below_floor, transmitter }, unit) {
  const level = value === null ? "" : quantity(value, unit);
  return (below_floor ? `below the floor${level && ` of ${level}`}` : level) + (transmitter ? ` from ${transmitter}` : "");
}

function describe({ node, sensor, floor, state: link, battery, wakes, excluded }, run) {
  const lines = wakes.flatMap(({ round, readings, more }) => {
    const [first = "no reading", ...others] = readings.map((reading) => outcomeOf(reading, run.unit));
    return [`Round ${round}: ${first}`, ...others, ...(more ? [`and ${count(more)} weaker`] : [])];
  });
  const facts = [floor && `floor ${floor}`, link, battery !== null && `battery ${percent(battery)}`];
  return element(
    "div",
    {},
    element("p", {}, element("button", { title: "Show its level over time", onclick: () => state.choose({ node, sensor }) }, element("bdi", {}, node), " / ", element("bdi", {}, sensor))),
    ...(run && !lines.length ? [excluded ? "Excluded from this run" : "Not woken in this run"] : lines).map((line) => element("p", {}, line)),
    element("p", { className: "muted" }, facts.filter(Boolean).join(", ")),
  );
}
