// All that the user has chosen on the dashboard.

import { MAP_FIELDS } from "./map-fields.js";
import { flag, numbers, PageState, text, whole } from "./page-state.js";

export const state = new PageState({
  campaign: text,
  // Without a run the newest is followed. `before` is the page of history that the slider spans.
  run: text,
  before: whole,
  baseline: text,
  ...MAP_FIELDS,
  // That of the threshold and of the scales, since a campaign may have changed its unit.
  unit: text,
  // The chosen place, the sensor there, and whether its readings are shown on the map.
  spot: numbers(2),
  node: text,
  sensor: text,
  popup: flag,
  panel: text,
  downloads: flag,
  period: text,
  since: text,
  until: text,
  // The list of events, and then the table of sensors. Each skips so many rows.
  kind: text,
  "events-from": whole,
  search: text,
  attention: flag,
  incident: whole,
  sort: text,
  descending: flag,
  "sensors-from": whole,
});

export const NO_PLACE = { spot: null, node: null, sensor: null, popup: null };
export const ALL_SENSORS = { search: null, attention: null, incident: null, "sensors-from": null };

/** The choice of a row of the table of sensors. */
export const placeOf = ({ node, sensor, position, floor }) => ({ ...NO_PLACE, node, sensor, spot: position, floor: floor ?? state.now.floor });
