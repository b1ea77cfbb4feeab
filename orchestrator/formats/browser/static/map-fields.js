// What every page keeps in its address about the map.

import { LAYERS } from "./layers.js";
import { anyText, number, numbers, oneOf, text } from "./page-state.js";
import { BANDS } from "./palettes.js";

/** Each layer has its own scale: its two ends, or "fitted" to undo a preset one. */
export const scaleField = (layer) => `scale-${layer}`;
export const SCALE_FIELDS = Object.keys(LAYERS).map(scaleField);

function scale(given) {
  const ends = numbers(2)(given);
  return ends && ends[0] < ends[1] ? ends : oneOf(["fitted"])(given);
}

/** `view` is the east and north of the centre, and the zoom. `toggled` names the overlays that are not as at first. */
export const MAP_FIELDS = {
  layer: oneOf(Object.keys(LAYERS)),
  transmitter: text,
  floor: anyText,
  threshold: number,
  view: numbers(3),
  bands: oneOf(Object.keys(BANDS)),
  toggled: (given) => (given ? given.split(",") : null),
  ...Object.fromEntries(SCALE_FIELDS.map((name) => [name, scale])),
};
