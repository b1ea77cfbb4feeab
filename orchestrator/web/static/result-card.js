// What the shown map is worth, what changed in it, and its files.

import { download } from "./api.js";
import { byId, element, fill, fillFigures, onPress, setText } from "./dom.js";
import { aboutChange } from "./events-panel.js";
import { Feed } from "./feed.js";
import { errorUnit, level, moment, place, plural, quantity, signed } from "./format.js";
import { endsIn, goTo } from "./stage.js";
import { state } from "./state.js";

/** Gives the address of a file of what is on the screen. */
let pathOf = null;

const saveButton = (name) => onPress(element("button", { name }, name), () => download(pathOf(name)));
const files = new Feed((names, problem) => {
  fill(byId("files"), [names, problem], () => (names ? names.map(saveButton) : [problem ?? "Loading…"]));
});
byId("downloads").firstChild.addEventListener("click", (event) => {
  event.preventDefault();
  state.adjust({ downloads: !state.now.downloads });
});

const queryOf = (given) => new URLSearchParams(Object.entries(given).filter(([, value]) => value != null));

/** Which files there are depends on the layer. Their buttons stay while maps come and go, so that focus does too. */
function showFiles(scene, choice) {
  const { campaign, result, map, transmitter, floor, threshold } = scene;
  Object.assign(byId("downloads"), { hidden: !map, open: Boolean(choice.downloads) });
  if (!map || !choice.downloads) return files.stop();
  const [low, high] = endsIn(scene, choice, "map", result.unit) ?? [];
  pathOf = (name) => `api/runs/${result.id}/files/${name}?${queryOf({ transmitter, floor, threshold, low, high })}`;
  const layer = [transmitter, floor && `floor ${floor}`].filter(Boolean).join(" on ");
  setText(byId("files-of"), `Of ${layer || "the whole map"}, with coverage at ${level(threshold, result.unit)}.`);
  files.want([campaign.name, transmitter, floor], result.id, () => `ui/runs/${result.id}/files?${queryOf({ transmitter, floor })}`);
}

export function showResult(scene, choice) {
  const { result, map, transmitter } = scene;
  showFiles(scene, choice);
  byId("result").hidden = !result;
  if (!result) return;
  const { unit, method, report, skipped } = result;
  const rmse = map?.rmse ?? null;
  setText(byId("made"), moment(result.started));
  fillFigures(byId("figures"), [
    ["Estimated error", rmse === null ? "unknown" : quantity(rmse, errorUnit(unit))],
    ["Method", method],
  ]);
  byId("figures").title = report.quality.reason;

  const { changes } = report;
  const found = changes?.length ? `${plural(changes.length, "change")} found in this run` : "No change found in this run";
  setText(byId("changes-title"), changes ? found + (transmitter ? ", in the strongest signal" : "") : "");
  fill(byId("changes"), [changes ?? [], unit], ([changes]) =>
    changes.map((change) =>
      element(
        "li",
        {},
        element(
          "button",
          { onclick: () => goTo(change.position, { floor: change.floor ?? state.now.floor }), title: place(change.position, map?.geographic) },
          element("strong", {}, signed(change.difference, errorUnit(unit))),
          element("span", { className: "muted" }, aboutChange(change)),
        ),
      ),
    ),
  );
  const warnings = [...report.warnings, ...(skipped ? [`${plural(skipped, "scheduled run")} skipped before this one`] : [])];
  fill(byId("warnings"), warnings, () => warnings.map((warning) => element("li", {}, warning)));
}
