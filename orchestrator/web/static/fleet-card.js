// The fleet's health.

import { CHARGE } from "./colours.js";
import { byId, element, fill, fillFigures, setText } from "./dom.js";
import { count, percent, plural } from "./format.js";

export function showFleet({ nodes, sensors, states, batteries, reserve, at_reserve, attention }) {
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

  fill(byId("attention"), attention, () =>
    attention.map(({ node, state, battery }) =>
      element(
        "li",
        {},
        element("bdi", {}, node),
        element("span", { className: "bad" }, state === "offline" ? state : `battery ${percent(battery)}`),
      ),
    ),
  );
}
