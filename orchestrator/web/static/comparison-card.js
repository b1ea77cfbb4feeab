// Which two maps the difference is of, and how large it is.

import { byId, fillFigures, setText } from "./dom.js";
import { errorUnit, moment, quantity, signed } from "./format.js";
import { overview, sampleDifference } from "./raster.js";

let last = [];

/** A run's changes were not found against the baseline, so they are left out while that is on screen. */
export function withoutOtherChanges(scene) {
  const { result, earlier, baseline } = scene;
  const isOther = earlier && earlier.id === baseline && baseline !== result.report.previous_run;
  return isOther ? { ...scene, result: { ...result, report: { ...result.report, changes: null } } } : scene;
}

export function showComparison({ result, earlier, map, earlierMap, transmitter, floor, baseline }) {
  const isComparable = map && earlierMap && earlier.unit === result.unit && earlierMap.geographic === map.geographic;
  byId("comparison").hidden = !isComparable;
  if (!isComparable) return;
  const other = earlier.id === baseline ? `the ${earlier.number > result.number ? "later " : ""}baseline` : "the map before it";
  const layer = [transmitter && `transmitter ${transmitter}`, floor && `floor ${floor}`].filter(Boolean).join(" on ");
  const own = result.id === baseline ? " This map is the baseline: choose another run to compare with it." : "";
  setText(byId("compared"), `The map of ${moment(result.started)} minus ${other}, of ${moment(earlier.started)}${layer && `, for ${layer}`}.${own}`);

  const unit = errorUnit(result.unit);
  const errors = [map, earlierMap].every(({ rmse }) => rmse != null) && [map, earlierMap].map(({ rmse }) => quantity(rmse, unit));
  const doubts = [
    errors && `Their estimated errors are ${errors.join(" and ")}, so they differ somewhat even where nothing has changed.`,
    (result.degraded || earlier.degraded) && `${result.degraded ? "This map" : "The other map"} is degraded.`,
  ];
  setText(byId("comparison-note"), doubts.filter(Boolean).join(" "));
  if (last[0] === map && last[1] === earlierMap) return;
  last = [map, earlierMap];
  const sorted = sampleDifference(map, earlierMap, overview(map)).values.filter(Number.isFinite).sort();
  const at = (share) => signed(sorted[Math.round(share * (sorted.length - 1))], unit);
  fillFigures(byId("differences"), sorted.length ? [["Largest fall", sorted[0] < 0 ? at(0) : "none"], ["Median", at(0.5)], ["Largest rise", sorted.at(-1) > 0 ? at(1) : "none"]] : []);
}
