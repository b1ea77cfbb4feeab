// The script of report.html. The page holds all its data, as html_data.py packs it.

import { Answer } from "./answer.js";
import { byId, element, setText } from "./dom.js";
import { drawingOf } from "./drawing.js";
import { setLengthUnit } from "./format.js";
import { planOf } from "./ground.js";
import { LAYERS, surfaceOf } from "./layers.js";
import { Legend, onServer, stillLegend } from "./legend.js";
import { MapView } from "./map-view.js";
import { readPacket } from "./packet.js";
import { onPick, showPicker } from "./picker.js";
import { Readout } from "./readout.js";
import { fittedScale } from "./scale.js";

const SHOWN_LAYERS = ["coverage", "map", "server", "margin", "overlap", "uncertainty", "age"];
const OVERLAYS = { readings: ["Readings", true], holes: ["Holes", true], coverage: ["Threshold line", true], sources: ["Transmitters", true], zones: ["Zones", true], plan: ["Plan", true] };
const MAX_FLOORS_PRINTED = 24;
// In CSS pixels. Two figures fit a page of A4 or Letter.
const PRINTED = { width: 680, lowest: 200, highest: 375 };

const choice = { layer: "map", floor: null, transmitter: null, threshold: null };
const remembered = new Map();
let stills = [];
let data, floors, legend, answer, view, readout, signalScale;

/** `parts` holds packets and pictures end to end, and each is named by its start and end. */
async function unpack() {
  const packed = Uint8Array.from(atob(byId("data").textContent), (letter) => letter.charCodeAt(0));
  data = readPacket(await new Response(new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer());
  const plans = await Promise.all(data.plans.map(({ part, size }) => planOf(new Blob([data.parts.subarray(...part)]), size)));
  floors = data.floors.map((floor) => ({ ...floor, map: packetIn(floor.map), readings: floor.readings[0] < floor.readings[1] && packetIn(floor.readings), plan: plans[floor.plan] }));
  const ranges = floors.map(({ map }) => map.values.filter(Number.isFinite));
  signalScale = fittedScale(Float32Array.from(ranges.flatMap((values) => [...values])), data.unit);
}

const packets = new Map();

function packetIn(part) {
  if (!packets.has(part)) packets.set(part, readPacket(data.parts.slice(...part).buffer));
  return packets.get(part);
}

const ownMaps = new Map();

/** A transmitter's own map shares its floor's mesh and outline, and the positions of its readings. */
function ownMap(floor, part) {
  if (!ownMaps.has(part)) {
    const { geographic, origin, size, shape, mesh, meshNodes, outline, zones, extent } = floor.map;
    ownMaps.set(part, { geographic, origin, size, shape, mesh, meshNodes, outline, zones, extent, ...packetIn(part) });
  }
  return ownMaps.get(part);
}

function sceneOf({ layer, floor: name, transmitter: id, threshold: chosen }) {
  const floor = floors.find((each) => each.name === name) ?? floors[0];
  const transmitter = LAYERS[layer].ofAll ? null : id;
  const own = floor.own.find((each) => each.id === transmitter);
  const map = transmitter === null ? floor.map : own && ownMap(floor, own.part);
  const threshold = chosen ?? data.threshold;
  const search = async (text, limit) => {
    const found = floor.own.filter((each) => each.name.toLowerCase().includes(text.toLowerCase()));
    return { transmitters: found.slice(0, limit), total: found.length, none: data.lacking };
  };
  return {
    layer,
    map,
    transmitter,
    threshold,
    search,
    result: data,
    plan: floor.plan,
    floor: floors.length > 1 ? floor.name : null,
    bands: legend.bandsOf("report", data.unit),
    catalogue: { total: data.transmitters, floors: floors.map((each) => each.name) },
    // The holes are those of the strongest signal.
    coverage: transmitter === null ? coverageAt(threshold) : undefined,
    readings: map && floor.readings && { positions: floor.readings, wakes: transmitter === null ? floor.readings : map },
    missing: [`No map of ${transmitter} here`, data.lacking ?? "It was heard too seldom on this floor."],
  };
}

const coverageAt = (threshold) => data.coverages.find((each) => each.threshold === threshold);

function draw(scene) {
  const found = surfaceOf(scene);
  const surface = found.packet ? found : null;
  // One scale serves every floor, so that a colour means the same on each.
  const [preset, fitted] = scene.layer === "map" ? [data.scale, scene.transmitter === null ? signalScale : undefined] : [];
  const scale = legend.scaleOf("report", scene.layer, surface, preset, fitted);
  return { ...drawingOf(scene, surface, scale, scene.readings, legend.shown), reason: found.reason };
}

function choose(changes = {}) {
  const scene = sceneOf(Object.assign(choice, changes));
  const drawing = draw(scene);
  const { threshold, transmitter } = scene;
  byId("layers").querySelector(`[value=${scene.layer}]`).checked = true;
  showPicker(scene);
  answer.showSlider({ levels: data.coverages.map((each) => each.threshold), threshold, own: data.threshold, given: data.given, unit: data.unit });
  answer.show(coverageAt(threshold), { ground: data.ground, by: transmitter === null ? data.by : " by its strongest transmitter", geographic: view.geographic, floor: scene.floor });
  setText(byId("caption"), LAYERS[scene.layer].question);
  byId("notice").hidden = !drawing.reason;
  drawing.reason?.forEach((text, at) => setText(byId("notice").children[at], text));
  legend.show(drawing);
  view.show(drawing);
  readout.show(drawing.surface);
}

function goTo({ position, floor }) {
  choose({ transmitter: null, floor: floor ?? choice.floor, layer: ["map", "coverage"].includes(choice.layer) ? choice.layer : "coverage" });
  view.map.panTo(view.fromPosition(position), { animate: false });
  byId("frame").scrollIntoView({ block: "nearest" });
}

/** Paper gets every floor whole: its coverage, its signal, and whatever else is on the screen. */
function layOutPrint() {
  const names = floors.filter(({ name }, at) => at < MAX_FLOORS_PRINTED || name === choice.floor).map(({ name }) => name);
  const wanted = names.flatMap((floor) => ["coverage", "map"].map((layer) => ({ ...choice, floor, layer, transmitter: null })));
  if (choice.transmitter !== null || !["coverage", "map"].includes(choice.layer)) wanted.push(choice);
  clearPrint();
  stills = wanted.flatMap((each, at) => {
    const scene = sceneOf(each);
    const drawing = draw(scene);
    if (!drawing.surface) return [];
    const [across, up] = drawing.extent.size;
    const height = Math.round(Math.min(PRINTED.highest, Math.max(PRINTED.lowest, (PRINTED.width * up) / across)));
    const frame = element("div", { className: "map", style: { width: `${PRINTED.width}px`, height: `${height}px` } });
    const title = [LAYERS[scene.layer].name, scene.transmitter, scene.floor !== null && `floor ${scene.floor}`].filter(Boolean).join(", ");
    const caption = element("h2", {}, title, " ", element("span", { className: "muted" }, LAYERS[scene.layer].question));
    // The first page has the answer, its map and its holes. Many floors take many pages, which come later.
    byId(at || floors.length > 1 ? "printed" : "printed-first").append(element("figure", {}, caption, frame, stillLegend(drawing)));
    const still = new MapView(frame, drawing.extent, { still: true });
    still.show(drawing);
    return [still];
  });
}

function clearPrint() {
  for (const still of stills.splice(0)) still.remove();
  for (const id of ["printed", "printed-first"]) byId(id).replaceChildren();
}

async function start() {
  await unpack();
  setLengthUnit(data.length, data.planeScale);
  byId("without-script").remove();
  for (const id of ["stage", "print"]) byId(id).hidden = false;
  for (const value of SHOWN_LAYERS) {
    const radio = element("input", { type: "radio", name: "layer", value, onchange: () => choose({ layer: value }) });
    byId("layers").append(element("label", {}, radio, LAYERS[value].name));
  }
  legend = new Legend(byId("legend"), OVERLAYS, { load: (name) => remembered.get(name), save: (name, value) => remembered.set(name, value) }, choose);
  answer = new Answer(byId("answer"), byId("lists"), { threshold: (threshold) => choose({ threshold }), hole: goTo, floor: (floor) => choose({ floor }) });
  view = new MapView(byId("map"), floors[0].map.extent ?? floors[0].map);
  readout = new Readout(view);
  // The wheel scrolls the page until the map is clicked.
  view.map.scrollWheelZoom.disable();
  view.map.on("focus click", () => view.map.scrollWheelZoom.enable()).on("blur", () => view.map.scrollWheelZoom.disable());
  onPick(choose);
  onServer((transmitter) => choose({ transmitter, layer: "map" }));
  byId("print").addEventListener("click", () => print());
  addEventListener("beforeprint", layOutPrint);
  addEventListener("afterprint", () => {
    clearPrint();
    choose();
  });
  choose({ layer: data.given ? "coverage" : "map", floor: floors[0].name });
}

start();
