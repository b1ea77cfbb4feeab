// The table of sensors. The service sorts and searches it, so the page holds few rows.

import { request } from "./api.js";
import { byId, element, fill, onPress, setText, setValue, toast } from "./dom.js";
import { Feed, queryOf } from "./feed.js";
import { count, errorUnit, moment, percent, quantity, short, signed } from "./format.js";
import { Pager } from "./pager.js";
import { goTo, viewShowing } from "./stage.js";
import { placeOf, state } from "./state.js";

/** By the key that sorts it: a column's heading, its meaning, and how to write a value. */
const COLUMNS = {
  node: ["Sensor", "Its node and id"],
  reason: ["Status", "Why it needs attention, or else its node's state"],
  floor: ["Floor", "The storey that it is on", String],
  last_seen: ["Last seen", "Its last reply", moment],
  reply_rate: ["Replies", "The share of its recent wake-ups that it answered", percent],
  delay_s: ["Delay", "From a wake-up to its reply", (seconds) => `${short(seconds, 2)} s`],
  battery: ["Battery", "Its charge", percent],
  days_left: ["Days left", "Until its battery is down to the reserve", (days) => count(Math.round(days))],
  value: ["Reading", "Its last reading", quantity],
  from_past: ["vs. past", "Its level minus its own usual level", (step, unit) => signed(step, errorUnit(unit))],
  from_neighbours: ["vs. nearby", "Its level minus its neighbours' median", (step, unit) => signed(step, errorUnit(unit))],
  noise: ["Noise", "The scatter of its readings", (noise, unit) => quantity(noise, errorUnit(unit))],
};
const ACCEPTABLE = ["stepped", "stuck", "noisy"];

const [head, body] = [byId("sensors").tHead.rows[0], byId("sensors").tBodies[0]];
let [context, page, chosen, drawnStatus] = [null, null, null, []];

const sortOf = ({ sort }) => (Object.hasOwn(COLUMNS, sort) ? sort : "reason");
const narrow = (changes) => state.adjust({ ...changes, "sensors-from": null });

const pager = new Pager(byId("sensor-pages"), "sensor", "sensors-from");
const feed = new Feed((answer, problem) => {
  byId("sensors").ariaBusy = String(!answer);
  if (!answer && !problem) return;
  page = answer;
  setText(byId("sensor-note"), problem ?? (page.total ? "" : "No sensor matches."));
  pager.show(page);
  draw();
});
// The chosen sensor keeps a row, also when its status sorts it to another page.
const chosenFeed = new Feed((answer) => {
  chosen = answer?.sensors[0];
  if (answer) draw();
});

for (const [key, [name, title]] of Object.entries(COLUMNS)) {
  const onclick = () => narrow({ sort: key, descending: sortOf(state.now) === key && !state.now.descending });
  head.append(element("th", { scope: "col", className: key }, element("button", { title, onclick }, name)));
}
byId("sensor-search").addEventListener("input", ({ target }) => narrow({ search: target.value }));
byId("only-attention").addEventListener("input", ({ target }) => narrow({ attention: target.checked }));
byId("only-incident").addEventListener("input", () => state.choose({ incident: null, "sensors-from": null }));

export function showSensors(next) {
  if (!next) return [feed, chosenFeed].forEach((each) => each.stop());
  context = next;
  const { campaign: { name: campaign }, choice: { search, attention, incident, descending, node, sensor }, version, polls } = context;
  const sort = sortOf(context.choice);
  for (const cell of head.cells) cell.ariaSort = cell.className === sort ? (descending ? "descending" : "ascending") : null;
  setValue(byId("sensor-search"), search ?? "");
  byId("only-attention").checked = Boolean(attention);
  Object.assign(byId("only-incident"), { checked: true }).parentNode.hidden = !incident;
  const want = (from, query) => from.want(query, [version, polls], () => `api/fleet/sensors?${queryOf(query)}`);
  want(feed, { campaign, search: search?.trim(), attention, incident, sort, descending, ...pager.page });
  if (node && sensor) want(chosenFeed, { campaign, node, sensor });
  else chosenFeed.stop();
  draw();
}

function draw() {
  const { node, sensor } = context.choice;
  const isChosen = (row) => row?.node === node && row.sensor === sensor;
  const listed = page?.sensors ?? [];
  const isPinned = isChosen(chosen) && !listed.some(isChosen);
  const rows = isPinned ? [chosen, ...listed] : listed;
  const keys = Object.keys(COLUMNS).filter((key) => key !== "floor" || rows.some(({ floor }) => floor));
  head.querySelector(".floor").hidden = !keys.includes("floor");
  fill(body, [rows, node, sensor, isPinned], () =>
    rows.flatMap((row) => {
      const onclick = () => state.choose({ ...placeOf(row), view: viewShowing(row.position) });
      const line = element("tr", { className: isChosen(row) ? "chosen" : "", onclick }, ...keys.map((key) => cellOf(row, key)));
      return isChosen(row) ? [line, element("tr", { className: "actions" }, element("td", { colSpan: keys.length }, actionsOf(row, isPinned)))] : [line];
    }),
  );
  const row = rows.find(isChosen);
  if (!row) return;
  const [name, status] = [[node, sensor], [row.excluded, row.reason]].map(String);
  // A new status may have sorted it elsewhere.
  if (name === drawnStatus[0] && status !== drawnStatus[1]) for (const part of [".actions", ".chosen"]) body.querySelector(part).scrollIntoView({ block: "nearest" });
  drawnStatus = [name, status];
}

function cellOf(row, key) {
  const { node, sensor, reason, excluded, state: link } = row;
  if (key === "node") {
    const name = JSON.stringify([node, sensor]);
    return element("th", { scope: "row" }, element("button", { name, title: `${node} / ${sensor}` }, element("bdi", {}, node), " / ", element("bdi", {}, sensor)));
  }
  if (key === "reason") return element("td", { className: excluded ? "warn" : reason ? "bad" : "muted" }, excluded ? "excluded" : (reason ?? link));
  return element("td", {}, row[key] == null ? "–" : COLUMNS[key][2](row[key], context.campaign.settings.unit));
}

function actionsOf(row, isPinned) {
  const { node, sensor, reason, detail, since, excluded, trusted } = row;
  const button = (name, action, label, title) => onPress(element("button", { name, title }, label), () => act(action, node, sensor));
  const facts = [detail && `${detail.replace(/\.$/, "")}${since ? ` (since ${moment(since)})` : ""}.`, (excluded || !trusted) && "It does not shape the maps."];
  return element(
    "div",
    {},
    element("p", {}, facts.filter(Boolean).join(" ") || "Nothing is known to be wrong with it.", isPinned && " It is shown here because it is chosen."),
    element("button", { name: "centre", onclick: () => goTo(row.position, placeOf(row)) }, "Centre the map"),
    excluded ? button("use", "include", "Include", "Let it shape the maps again") : button("use", "exclude", "Exclude", "Never wake it or map it, until it is included again"),
    ACCEPTABLE.includes(reason) && button("accept", "accept", reason === "stepped" ? "Accept its new level" : "Accept as sound", "Forget the finding, and trust its readings as they are now"),
  );
}

async function act(action, node, sensor) {
  await request(`api/fleet/${action}?${new URLSearchParams({ node, sensor })}`, { method: "POST" });
  toast(`${{ exclude: "Excluded", include: "Included", accept: "Accepted" }[action]} ${node} / ${sensor}, from the next run on.`);
  for (const each of [feed, chosenFeed]) each.again();
}
