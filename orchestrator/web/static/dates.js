// The choice of a map by its date, and of another to compare it with.

import { getJson } from "./api.js";
import { byId, toast } from "./dom.js";
import { queryOf } from "./feed.js";
import { moment } from "./format.js";
import { onTimeEntered, showTime } from "./period.js";
import { state } from "./state.js";

const LONG_AGO_MS = 86_400e3;

let shown = null;

/** The last map up to the end of this minute, or else the first of all. */
async function mapAt(time) {
  const find = async (bound) => (await getJson(`api/runs?${queryOf({ campaign: shown.campaign.name, state: "done", limit: 1, ...bound })}`)).runs[0];
  const run = (await find({ until: new Date(time + 59_999).toISOString() })) ?? (await find({ after: 0 }));
  const age = time + 59_999 - Date.parse(run?.started);
  if (!run) toast("There is no map yet.");
  else if (age < 0) toast(`There is no map that early. The first is of ${moment(run.started)}.`);
  else if (age > LONG_AGO_MS) toast(`The last map before then is of ${moment(run.started)}.`);
  return run?.id ?? null;
}

function onDate(id, choiceOf) {
  onTimeEntered(byId(id), (time) => Promise.resolve(time && mapAt(time)).then((run) => state.choose(choiceOf(run)), (error) => toast(error.message)));
  byId(id).addEventListener("blur", () => setTimeout(() => showDates(shown), 1000));
}
onDate("date", (run) => ({ run }));
onDate("baseline-date", (baseline) => (baseline ? { baseline, layer: "difference" } : { baseline }));

export function showDates(scene) {
  shown = scene;
  byId("dates").hidden = !scene.campaign.last_map || scene.layer === "fleet";
  showTime(byId("date"), (scene.result ?? scene.run)?.started);
  showTime(byId("baseline-date"), scene.earlier?.started);
}
