// What counts as normal for a machine: its stage and modes, and learning and undoing.

import { call } from "./api.js";
import { button, card, h, setText, setTone, toast } from "./dom.js";
import * as format from "./format.js";
import { ask, checkbox, field, input, select, sentenceOf, tick } from "./forms.js";
import { plant, poll } from "./plant.js";

export const LEARN_TIMEOUT_MS = 120_000;

/** @type {Record<string, [label: string, tone: string]>} */
const STAGES = {
  LISTENING: ["Listening", "idle"],
  PROVISIONAL: ["Provisional", "warn"],
  SETTLED: ["Settled", "good"],
  MANUAL: ["Set by a person", "good"],
  NONE: ["None", "warn"],
};

/** @param {BaselineMode} mode */
export const describeMode = ({ duty, duty_guessed, level, signature_count = 0 }) => [
  duty && `${format.DUTIES[duty]}${duty_guessed && duty !== "ON" ? " (guessed)" : ""}`,
  level && `${format.fixed(level.usual_dbfs, 0)} dBFS`,
  format.counted(signature_count, "reading"),
].filter(Boolean).join(" · ");

/** @param {Baseline} baseline */
function describeLearning({ modes, left_out = [] }) {
  const gaps = left_out.map(({ alert_id, start_time, end_time }) => h("li", {},
    `${alert_id ? `Alert ${alert_id}` : "Maintenance"}, ${format.moment(start_time)} to ${end_time ? format.moment(end_time) : "now"}`));
  return [
    h("p", {}, `It would learn ${format.counted(modes.length, "mode")}:`),
    h("ul", {}, ...modes.map((mode) => h("li", {}, describeMode(mode)))),
    ...(gaps.length ? [h("p", {}, "It leaves out:"), h("ul", {}, ...gaps)] : []),
  ];
}

/** Shows what would be learned, before it is. @param {string} source_id @param {{start_time: string, end_time: string}} times */
export function askToLearn(source_id, times) {
  const include = checkbox("include-alerts", false);
  const preview = h("div", { class: "preview", "aria-live": "polite" });
  const request = () => ({ source_id, ...times, include_alerts: include.checked });
  const submit = ask("Learn what is normal", [
    h("p", {}, `The sound from ${format.moment(times.start_time)} to ${format.moment(times.end_time)} becomes this ` +
      "machine's whole baseline, in place of any that it has. You can undo it."),
    preview,
    tick("The machine was well during its alerts and maintenance, so learn those times too", include),
  ], "Learn", async () => {
    /** @type {Baseline} */
    const { modes } = await call("BaselineService/LearnBaseline", request(), LEARN_TIMEOUT_MS);
    const count = modes.reduce((sum, mode) => sum + (mode.signature_count ?? 0), 0);
    toast(`Learned ${format.counted(modes.length, "mode")} from ${format.counted(count, "reading")}.`);
  });

  async function look() {
    submit.disabled = include.disabled = true;
    preview.replaceChildren("Working out what it would learn…");
    try {
      const baseline = await call("BaselineService/LearnBaseline", { ...request(), validate_only: true }, LEARN_TIMEOUT_MS);
      preview.replaceChildren(...describeLearning(baseline));
      submit.disabled = false;
    } catch (error) {
      preview.replaceChildren(h("p", { class: "refusal" }, sentenceOf(error)));
    }
    include.disabled = false;
  }
  include.addEventListener("change", look);
  look();
}

/** @param {string} source_id @param {Baseline} baseline @param {number} mode_index */
function askForMode(source_id, { modes, create_time }, mode_index) {
  const name = input("name", modes[mode_index].name);
  const duty = select("duty", format.DUTIES, modes[mode_index].duty);
  ask(`Mode ${mode_index + 1}`, [
    field("Name", name, "Such as “Loaded, dryer on”"),
    field("Duty", duty, "What the machine is doing when it sounds so. A stopped machine has no drift."),
  ], "Save", () => call("BaselineService/UpdateBaselineMode", {
    source_id, mode_index, create_time, name: name.value.trim(), duty: duty.value,
  }));
}

/** @param {string} source_id @param {AbortSignal} signal */
export function baselineCard(source_id, signal) {
  const stage = h("span", { class: "pill", id: "stage", hidden: "" });
  const description = h("p", { class: "hint" });
  const progress = h("progress", { "aria-label": "Towards the next stage", hidden: "" });
  const modes = h("ol", { class: "modes" });
  let lastChange = "";
  let drawn = "";
  const undo = button("Undo", () => ask("Undo", [
    h("p", {}, `This takes back the last change of the baseline, which was ${lastChange}.`),
  ], "Undo the change", () => call("BaselineService/UndoBaseline", { source_id })), { hidden: "" });

  poll(signal, 5000, async () => {
    /** @type {LearningStatus} */
    const status = await call("BaselineService/GetLearningStatus", { source_id });
    const [label, tone] = STAGES[status.stage] ?? [status.stage, "idle"];
    setText(stage, label);
    setTone(stage, tone);
    stage.hidden = false;
    setText(description, status.description);
    progress.hidden = status.progress === undefined;
    progress.value = status.progress ?? 0;
    lastChange = status.last_change ?? "";
    undo.hidden = !lastChange || !plant.mayOperate;
  });

  const element = card("Baseline", "baseline", description, progress, modes);
  element.prepend(h("div", { class: "headline" }, element.firstChild ?? "", stage, undo));
  return {
    element,
    /** @param {Baseline | undefined} baseline @param {number | undefined} nearest */
    set(baseline, nearest) {
      const key = JSON.stringify([baseline?.create_time, baseline?.modes.map((mode) => [mode.name, describeMode(mode)])]);
      if (key !== drawn) {
        modes.replaceChildren(...(baseline?.modes.map((mode, index) => h("li", {},
          h("div", {}, h("b", {}, mode.name || `Mode ${index + 1}`), h("span", { class: "flag" }, "nearest now"),
            h("small", {}, describeMode(mode), mode.alert_id ? ` · from alert ${mode.alert_id}` : "")),
          ...(plant.mayOperate && mode.duty ? [button("Edit", () => askForMode(source_id, baseline, index), {
            class: "quiet", "aria-label": `Edit mode ${index + 1}`,
          })] : []))) ?? []));
      }
      drawn = key;
      [...modes.children].forEach((item, index) => item.classList.toggle("nearest", index === nearest && modes.children.length > 1));
    },
  };
}
