// The fleet's health.

import { CHARGE } from "./colours.js";
import { byId, element, fill, fillFigures, setText } from "./dom.js";
import { count, percent, plural } from "./format.js";
import { ALL_SENSORS, state } from "./state.js";

const MAX_LISTED = 4;

/** Narrows the table to the sensors of a node that need attention. */
const open = (node) => state.choose({ ...ALL_SENSORS, panel: "sensors", search: node, attention: true });

export function showFleet({ nodes, sensors, states, batteries, reserve, at_reserve, attention, attention_total: total }) {
  setText(byId("fleet-size"), sensors ? `${plural(sensors, "sensor")} on ${plural(nodes, "node")}` : "No sensors yet");
  fillFigures(byId("fleet-states"), [
    ["Online", count(states.online)],
    ["Sleeping", count(states.sleeping)],
    ["Offline", count(states.offline)],
  ]);

  const most = Math.max(...batteries);
  const names = batteries.map((number, tenth) => `${10 * tenth}–${10 * tenth + 10} %: ${plural(number, "sensor")}`);
  byId("batteries").hidden = !most;
  byId("histogram").ariaLabel = `Batteries. ${names.join(". ")}`;
  fill(byId("histogram"), batteries, () =>
    batteries.map((number, tenth) => {
      const height = number ? `max(2px, ${(100 * number) / most}%)` : "0";
      return element("span", { title: names[tenth], style: { height, background: CHARGE.at((tenth + 0.5) / 10) } });
    }),
  );
  const middle = `Batteries: ${count(at_reserve)} at the ${percent(reserve)} reserve`;
  fill(byId("batteries").lastChild, ["empty", middle, "full"], (texts) => texts.map((text) => element("span", {}, text)));

  const listed = attention.slice(0, MAX_LISTED).map(({ node, sensor, reason, detail, state: link, battery }) => {
    const trouble = link === "offline" ? link : reason === "battery" && battery !== null ? `battery ${percent(battery)}` : reason;
    return { node, sensor, detail, trouble };
  });
  fill(byId("attention"), listed, () =>
    listed.map(({ node, sensor, detail, trouble }) =>
      element(
        "li",
        {},
        element(
          "button",
          { title: detail ?? "", onclick: () => open(node) },
          element("bdi", {}, sensor ? `${node} / ${sensor}` : node),
          element("span", { className: "bad" }, trouble),
        ),
      ),
    ),
  );
  Object.assign(byId("more-attention"), { hidden: !(total > MAX_LISTED), onclick: () => open("") });
  setText(byId("more-attention"), `and ${count((total ?? 0) - MAX_LISTED)} more`);
}
