// A run's progress by round, the campaign's schedule, and the buttons that steer it.

import { act } from "./api.js";
import { roundColour } from "./colours.js";
import { byId, element, fill, onPress, setAvailable, setText, toast } from "./dom.js";
import { count, duration, moment, percent, plural } from "./format.js";
import { state } from "./state.js";
import { serviceNow } from "./stream.js";

const PHASES = { discovering: "Finding the fleet", planning: "Planning", collecting: "Collecting", mapping: "Making the map" };
const STATES = { running: "Running", done: "Done", degraded: "Degraded", failed: "Failed", cancelled: "Cancelled", skipped: "Skipped" };
const MAX_ROUNDS_LISTED = 4;

let current = null;

onPress(byId("start"), async () => {
  await act(current.name, "start");
  state.choose({ run: null, before: null });
});
onPress(byId("cancel"), async () => {
  const { name, running } = current;
  await act(name, "cancel");
  // A run that had not begun leaves no record.
  if (!running) toast("Cancelled the request for a run.");
});
onPress(byId("pause"), () => act(current.name, current.paused ? "resume" : "pause"));

export function showControls(campaign, connected) {
  current = campaign;
  const isActive = campaign.running || campaign.requested;
  setAvailable(byId("start"), connected && !isActive);
  setAvailable(byId("cancel"), connected && isActive);
  setAvailable(byId("pause"), connected);
  setText(byId("start"), campaign.requested ? "Queued" : "Run now");
  setText(byId("pause"), campaign.paused ? "Resume" : "Pause");
  showSchedule();
}

function showSchedule() {
  if (!current) return;
  const { paused, next_runs: times, settings: { every, cron, timezone } } = current;
  const wait = Math.ceil((Date.parse(times[0]) - serviceNow()) / 1000);
  const next = wait > 0 ? `Next run in ${duration(wait)}` : "The next run is due";
  setText(byId("schedule"), paused ? "Paused: scheduled runs are skipped" : times.length ? next : "The schedule has ended");
  const rule = every ? `Every ${duration(every)}` : `Cron ${cron} (${timezone})`;
  setText(byId("next-runs"), rule + (times.length ? `: ${times.map(moment).join(", ")}` : ""));
}
setInterval(showSchedule, 500);

export function showRun({ campaign, run, result, runWakes: wakes }) {
  const phase = run?.state === "running" && campaign.status?.run === run.id && PHASES[campaign.status.phase];
  const outcome = run?.degraded ? "degraded" : run?.state;
  setText(byId("run-title"), run ? `Run of ${moment(run.started)}` : "Run");
  setText(byId("phase"), phase || STATES[outcome] || "None yet");
  byId("phase").dataset.tone = outcome === "running" ? "busy" : (outcome ?? "");

  const tally = wakes?.tally ?? [];
  const read = tally.reduce((sum, { accepted }) => sum + accepted, 0);
  fill(byId("headline"), [read, wakes?.fleet], ([, fleet]) =>
    fleet ? [element("strong", {}, count(read)), ` of ${count(fleet)} sensors read (${percent(read / fleet)})`] : [],
  );
  const excluded = run?.id === result?.id && result?.report.excluded;
  setText(byId("excluded"), excluded ? `${plural(excluded, "sensor")} excluded by an operator` : "");
  fill(byId("rounds"), wakes ? stepsOf(wakes, run) : [], (steps) =>
    steps.map(({ name, purpose, colour, accepted, planned }) =>
      element(
        "li",
        {},
        element("span", {}, `${name} `, element("span", { className: "muted" }, purpose)),
        element("span", {}, `${count(accepted)} / ${count(planned)}`),
        element("progress", { max: planned, value: accepted, ariaLabel: name, style: { color: colour } }),
      ),
    ),
  );
}

function stepsOf({ tally, strategy, budget }, run) {
  const total = (rounds, what) => rounds.reduce((sum, round) => sum + round[what], 0);
  const left = budget - total(tally, "planned");
  // The rest of the budget has its row from the start, so that the buttons below do not jump.
  const rounds = run.state === "running" && left > 0 ? [...tally, { planned: left, accepted: 0 }] : tally;
  return rounds.slice(0, MAX_ROUNDS_LISTED).map((round, at) => {
    const merged = at === MAX_ROUNDS_LISTED - 1 ? rounds.slice(at) : [round];
    const first = strategy === "adaptive" ? "spread evenly" : "picked at random";
    return {
      name: merged.length > 1 ? `Rounds ${at + 1}–${rounds.length}` : `Round ${at + 1}`,
      purpose: at === 0 ? first : at === 1 ? "steered by round 1" : "steered by all so far",
      colour: roundColour(at + 1),
      accepted: total(merged, "accepted"),
      planned: total(merged, "planned"),
    };
  });
}
