// One alert: what changed, what to check, and whether it was a fault.

import { acknowledge, factsOf, standingOf } from "./alerts.js";
import { call, hasCode } from "./api.js";
import { LEARN_TIMEOUT_MS, describeMode } from "./baseline.js";
import { clipCard } from "./clips.js";
import { button, h, notice, setText, setTone, toast } from "./dom.js";
import * as format from "./format.js";
import { ask, authorField, field, input, select, sentenceOf } from "./forms.js";
import { notesCard } from "./notes.js";
import { linkTo, nameOf, plant, poll } from "./plant.js";
import { trendCard } from "./trend.js";

/** @param {Alert} alert */
function askIfFault({ alert_id, judgement }) {
  const comment = h("textarea", { name: "comment", rows: "3" });
  const author = authorField();
  ask("A real fault", [
    h("p", {}, "The alert stays open until its cause is gone, and learning leaves its time out.",
      judgement === "NORMAL" ? " The modes that it added to the baseline are taken out again." : ""),
    field("What did you find?", comment), author.element,
  ], "Record the fault", () => call("AlertService/JudgeAlert", {
    alert_id, judgement: "REAL_FAULT", comment: comment.value, author: author.value(),
  }));
}

/** @param {Alert} alert */
async function askIfNormal({ alert_id, rule }) {
  const preview = h("div", { class: "preview", "aria-live": "polite" }, "Working out what it would add…");
  const name = input("name");
  const duty = select("duty", { "": "As nearest", ...format.DUTIES });
  const modeFields = h("div", { class: "pair", hidden: "" }, field("Name it", name), field("Duty", duty));
  const comment = h("textarea", { name: "comment", rows: "2" });
  const author = authorField();
  const request = { alert_id, judgement: "NORMAL" };
  const submit = ask("This is normal", [preview, modeFields, field("Why is it normal?", comment), author.element],
    "Accept as normal", async () => {
      const { baseline } = await call("AlertService/JudgeAlert", {
        ...request, mode_name: name.value.trim(), duty: duty.value || undefined, comment: comment.value, author: author.value(),
      }, LEARN_TIMEOUT_MS);
      if (baseline) toast("Added to the baseline. You can undo it on the machine's page.");
    });
  submit.disabled = true;
  try {
    /** @type {{baseline?: Baseline}} */
    const { baseline } = await call("AlertService/JudgeAlert", { ...request, validate_only: true }, LEARN_TIMEOUT_MS);
    const added = baseline?.modes.filter((mode) => mode.alert_id === alert_id) ?? [];
    preview.replaceChildren(...(baseline ? [
      h("p", {}, "This sound will raise no more alerts. The baseline keeps what it has, and gains:"),
      h("ul", {}, ...added.map((mode) => h("li", {}, describeMode(mode)))),
    ] : [h("p", {}, `There is no sound to add to a baseline, so this can recur. If it should not, change the rule “${rule.rule_id}”.`)]));
    modeFields.hidden = !baseline;
    submit.disabled = false;
  } catch (error) {
    preview.replaceChildren(h("p", { class: "refusal" }, sentenceOf(error)));
  }
}

/** @param {Alert} alert @param {Source} source @param {AbortSignal} signal */
function alertView(alert, source, signal) {
  const { alert_id, source_id } = alert;
  const name = h("a", { href: linkTo(source_id) });
  const pill = h("span", { class: "pill", id: "state" });
  const facts = h("p", { class: "hint" });
  const advice = h("p", { id: "advice" });
  const seen = button("Acknowledge", () => acknowledge(alert));
  const fault = button("Real fault", () => askIfFault(alert));
  const normal = button("This is normal", () => askIfNormal(alert));
  const actions = h("div", { class: "actions" }, fault, normal, seen);
  const finding = h("section", { class: "card finding", "aria-label": "What changed" },
    h("p", { id: "explanation" }, format.unbroken(alert.explanation ?? alert.summary)),
    advice,
    ...(alert.explanation?.startsWith(alert.summary) ? [] : [h("p", { class: "hint" }, format.unbroken(`${alert.summary}.`))]),
    actions);
  const trends = trendCard(source, signal, alert);
  const element = h("div", { class: "alert" },
    h("div", { class: "title" }, h("div", {}, h("div", { class: "headline" }, h("h1", {}, name), pill), facts)),
    finding,
    clipCard(alert, signal).element,
    trends.element,
    notesCard({ source_id, alert_id }, signal));
  return {
    element,
    /** @param {Alert} latest */
    set(latest) {
      alert = latest;
      const [label, tone] = standingOf(alert);
      setText(name, nameOf(source_id));
      setText(pill, label);
      setTone(pill, tone);
      setTone(finding, tone);
      setText(advice, alert.advice ?? "");
      setText(facts, `Alert ${alert_id} · ${factsOf(alert)}`);
      actions.hidden = !plant.mayOperate;
      seen.hidden = Boolean(alert.acknowledge_time ?? alert.resolve_time);
      fault.hidden = alert.judgement === "REAL_FAULT";
      normal.hidden = alert.judgement === "NORMAL";
      trends.update();
    },
  };
}

/** @param {string} alert_id @param {AbortSignal} signal @returns {View} */
export function alertPage(alert_id, signal) {
  const element = h("div", {}, notice(`Alert ${alert_id}`, "Loading…").element);
  /** @type {ReturnType<typeof alertView> | undefined} */
  let view;
  poll(signal, 2000, async () => {
    try {
      /** @type {Alert} */
      const alert = await call("AlertService/GetAlert", { alert_id });
      const source = plant.sources.get(alert.source_id);
      if (!source || signal.aborted) return;
      view ??= alertView(alert, source, signal);
      if (!view.element.parentNode) element.replaceChildren(view.element);
      view.set(alert);
    } catch (error) {
      if (!hasCode(error, "not_found")) throw error;
      element.replaceChildren(notice("No such alert", `The daemon has no alert “${alert_id}”. Its machine may have been deleted.`).element);
    }
  });
  return { element, update() {} };
}
