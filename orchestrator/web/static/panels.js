// The tabs beside the map, and the card of the chosen place.

import { byId, element } from "./dom.js";
import { showEvents } from "./events-panel.js";
import { showPeriod } from "./period.js";
import { showPlace } from "./place-card.js";
import { showSensors } from "./sensors-panel.js";
import { state } from "./state.js";
import { showTrends } from "./trends-panel.js";

const PANELS = { now: "Now", trends: "Trends", events: "Events", sensors: "Sensors" };
// Incidents and other replicas bring no news of their own.
const STALE_MS = 30_000;

const panelOf = ({ panel }) => (Object.hasOwn(PANELS, panel) ? panel : "now");

for (const [value, label] of Object.entries(PANELS)) {
  const radio = element("input", { type: "radio", name: "panel", value, onchange: () => state.choose({ panel: value === "now" ? null : value }) });
  byId("tabs").append(element("label", {}, radio, label));
}

export function showTabs(choice) {
  const panel = panelOf(choice);
  byId("tabs").querySelector(`[value=${panel}]`).checked = true;
  document.querySelector("main").dataset.panel = panel;
  for (const name of Object.keys(PANELS)) byId(`panel-${name}`).hidden = name !== panel;
  byId("period").hidden = !["trends", "events"].includes(panel);
  showPeriod(choice);
}

/** `polls` counts the looks at the fleet. */
export function showPanels(scene, choice, polls) {
  const { campaign } = scene;
  const ended = campaign.last_run?.finished ? campaign.last_run : campaign.last_map;
  const version = [ended?.id, ended?.finished, Math.floor(Date.now() / STALE_MS)];
  const context = { campaign, scene, choice, version, polls, shown: choice.run ? Date.parse(scene.run?.started) : NaN };
  for (const [name, show] of Object.entries({ trends: showTrends, events: showEvents, sensors: showSensors })) {
    show(panelOf(choice) === name ? context : null);
  }
  showPlace(context);
}
