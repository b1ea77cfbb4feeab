// The history slider. It spans one page of runs; stepping past an end moves to the next page.

import { byId, element, fill, setAvailable, setText, toast } from "./dom.js";
import { moment } from "./format.js";
import { runsOf } from "./scene.js";
import { state } from "./state.js";

const slider = byId("slider");
let [runs, shown, isDragged] = [[], null, false];
/** A step that was asked for while the chosen run's page was still on its way. */
let waiting = null;

const placeOf = ({ run }) => (run ? runs.findIndex(({ id }) => id === run) : shown.before ? -1 : runs.length - 1);
const choiceAt = (at) => ({ run: at === runs.length - 1 && !shown.before ? null : runs[at].id });

/** Past either end of the page, the next page is shown. */
async function step(by) {
  const from = placeOf(state.now);
  waiting = from < 0 && runs.length ? { by, run: state.now.run } : null;
  if (from < 0) return;
  if (runs[from + by]) return state.choose(choiceAt(from + by));
  const { campaign, page } = shown;
  if (!(by < 0 ? page.next : shown.before)) return;
  const { runs: [first], next } = await runsOf(campaign, by < 0 ? { before: page.next } : { after: runs.at(-1).number });
  state.choose({ run: first?.id, before: by < 0 ? page.next : next && next + 1 });
}

const tryStep = (by) => step(by).catch((error) => toast(error.message));

// A whole drag is one step for the Back button.
slider.addEventListener("input", () => {
  state[isDragged ? "adjust" : "choose"](choiceAt(slider.valueAsNumber));
  isDragged = true;
});
slider.addEventListener("change", () => (isDragged = false));
for (const [id, by] of Object.entries({ earlier: -1, later: 1 })) {
  byId(id).addEventListener("click", () => tryStep(by));
}
byId("live").addEventListener("click", () => state.choose({ run: null, before: null }));
byId("baseline").addEventListener("click", () => state.choose({ baseline: state.now.baseline ? null : shown.result?.id }));

export function showTimeline(scene, choice) {
  shown = scene;
  runs = scene.page.runs.toReversed();
  const last = runs.length - 1;
  const at = placeOf(choice);
  if (waiting?.run === choice.run) queueMicrotask(() => waiting && tryStep(waiting.by));
  else waiting = null;
  Object.assign(slider, { max: Math.max(0, last), value: Math.max(0, at), disabled: last < 1 });
  slider.ariaValueText = scene.run ? `${moment(scene.run.started)}, ${scene.run.degraded ? "degraded" : scene.run.state}` : "No runs";
  setAvailable(byId("earlier"), at > 0 || scene.page.next);
  setAvailable(byId("later"), at < last || scene.before);
  byId("live").ariaPressed = String(!choice.run);
  Object.assign(byId("baseline"), { hidden: scene.layer !== "difference", ariaPressed: String(Boolean(choice.baseline)) });
  setAvailable(byId("baseline"), scene.result || choice.baseline);
  const marks = runs.map(({ id, state, degraded }) => (id === choice.baseline ? "baseline" : degraded ? "degraded" : state));
  fill(byId("marks"), marks, () =>
    marks.map((className, n) => element("span", { className, style: { left: `${(100 * n) / (last || 1)}%` } })),
  );
  setText(byId("span").firstChild, last < 0 ? "No runs yet" : moment(runs[0].started));
  setText(byId("span").lastChild, last < 1 ? "" : moment(runs[last].started));
}
