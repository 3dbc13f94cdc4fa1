// When an alert is raised, and when the daemon learns by itself.

import { call } from "./api.js";
import { button, card, h, setText } from "./dom.js";
import * as format from "./format.js";
import { ask, checkbox, durationField, field, input, select, tick } from "./forms.js";
import { nameOf, plant, poll } from "./plant.js";

/** @type {Record<string, string>} */
const QUANTITIES = {
  DRIFT: "Drift", RPM: "Speed in rpm", STARTS_PER_HOUR: "Starts an hour", LEVEL_DBFS: "Level in dBFS",
  LEVEL_DB_SPL: "Level in dB SPL", OVERALL: "Overall suavity", RHYTHMIC: "Rhythmic suavity", TONAL: "Tonal suavity",
  HARMONIC: "Harmonic suavity", CLIPPED_SHARE: "Clipped share", RECEIVED_SHARE: "Received share",
};
/** @type {Record<string, string>} */
const STATES = { RUNNING: "Has a cycle", APERIODIC: "No cycle", SILENT: "Silent", ACQUIRING: "Listening", NO_SIGNAL: "No signal" };

/** @param {AlertRule} rule */
function describeRule({ threshold, in_state, in_duty, hold, share }) {
  const bounds = [["below", threshold?.below], ["above", threshold?.above]].filter(([, bound]) => bound !== undefined);
  const condition = threshold
    ? `${QUANTITIES[threshold.quantity] ?? threshold.quantity} ${bounds.map((each) => each.join(" ")).join(" or ")}`
    : in_duty ? in_duty.duties.map((duty) => format.DUTIES[duty]).join(" or ")
      : in_state ? in_state.states.map((state) => STATES[state]).join(" or ") : "Nothing heard";
  const part = share && share < 1 ? `${Number((100 * share).toFixed(1))} % of ` : "";
  return format.milliseconds(hold) ? `${condition}, for ${part}${format.period(hold)}` : condition;
}

/** @param {AlertRule} rule */
const describeScope = ({ source_ids = [], source_prefix }) =>
  [...(source_prefix ? [`ids that start with “${source_prefix}”`] : []), ...source_ids.map(nameOf)].join(", ") || "all machines";

/** @param {string} legend @param {Record<string, string>} labels @param {string[]} chosen */
function choices(legend, labels, chosen = []) {
  const boxes = Object.keys(labels).map((name) => checkbox(name, chosen.includes(name)));
  return {
    element: h("fieldset", {}, h("legend", {}, legend), ...boxes.map((box) => tick(labels[box.name], box))),
    value: () => boxes.filter((box) => box.checked).map((box) => box.name),
  };
}

/** @param {AlertRule} [rule] */
function askForRule(rule) {
  const { threshold, in_state, in_duty } = rule ?? {};
  /** @param {string} name @param {number | undefined} value */
  const number = (name, value) => input(name, value, { type: "number", step: "any" });
  /** @param {HTMLInputElement} box */
  const numberIn = (box) => (box.value ? box.valueAsNumber : undefined);
  const id = input("rule", rule?.rule_id, { required: "", autocapitalize: "none", ...(rule && { readonly: "" }) });
  const on = select("on", { ...QUANTITIES, duty: "Duty", state: "State of the sound", offline: "Nothing heard" },
    threshold?.quantity ?? (in_duty ? "duty" : in_state ? "state" : rule ? "offline" : "DRIFT"));
  const [above, below] = [number("above", threshold?.above), number("below", threshold?.below)];
  const hysteresis = number("hysteresis", threshold?.hysteresis);
  const bounds = h("div", { class: "pair" }, field("Above", above), field("Below", below), field("Hysteresis", hysteresis));
  const duties = choices("Alert when", format.DUTIES, in_duty?.duties);
  const states = choices("Alert when", STATES, in_state?.states);
  const hold = durationField("hold", "Lasting", rule ? rule.hold ?? "0s" : "30s");
  const share = input("share", Number((100 * (rule?.share ?? 1)).toPrecision(12)), {
    type: "number", min: "1", max: "100", step: "any", required: "",
  });
  const shareField = field("For this % of that time", share);
  const ids = input("sources", rule?.source_ids?.join(", "), { autocapitalize: "none" });
  const prefix = input("prefix", rule?.source_prefix, { autocapitalize: "none", placeholder: "hall-2/" });

  function showFields() {
    bounds.hidden = !(on.value in QUANTITIES);
    duties.element.hidden = on.value !== "duty";
    states.element.hidden = on.value !== "state";
    shareField.hidden = on.value === "offline";
  }
  on.addEventListener("change", showFields);
  showFields();

  ask(rule ? "Edit the rule" : "A new rule", [
    field("Name", id, rule ? "A change resolves the rule's open alerts." : "Lower-case letters, digits, - and _"),
    field("Watch", on), bounds, duties.element, states.element, hold.element, shareField,
    field("For the machines with these ids", ids, "With commas between them"),
    field("And for all whose id starts with", prefix, "With both empty, it is for all machines."),
  ], "Save", async () => {
    const rule_id = id.value.trim();
    if (!rule && plant.rules.some((each) => each.rule_id === rule_id)) throw new Error(`there is a rule “${rule_id}” already`);
    const source_ids = ids.value.split(/[\s,]+/).filter(Boolean);
    const unknown = source_ids.find((each) => !plant.sources.has(each) && !rule?.source_ids?.includes(each));
    if (unknown) throw new Error(`no machine has the id “${unknown}”`);
    const condition = {
      offline: { offline: {} },
      duty: { in_duty: { duties: duties.value() } },
      state: { in_state: { states: states.value() } },
    }[on.value] ?? {
      threshold: { quantity: on.value, above: numberIn(above), below: numberIn(below), hysteresis: numberIn(hysteresis) },
    };
    await call("AlertService/SetAlertRule", {
      rule: {
        rule_id, ...condition, hold: hold.value(), source_ids, source_prefix: prefix.value.trim(),
        share: shareField.hidden || share.valueAsNumber === 100 ? 0 : Number((share.valueAsNumber / 100).toPrecision(12)),
      },
    });
  });
}

/** @param {AlertRule} rule */
function ruleItem(rule) {
  const { rule_id } = rule;
  const askToDelete = () => ask(`Delete the rule “${rule_id}”`, [
    h("p", {}, `${describeRule(rule)}: this will raise no more alerts, and those that are open are resolved.`),
  ], "Delete the rule", () => call("AlertService/DeleteAlertRule", { rule_id }));
  return h("li", { "data-rule": rule_id },
    h("div", {}, h("b", {}, describeRule(rule)), h("small", {}, `“${rule_id}” · ${describeScope(rule)}`)),
    ...(plant.mayChange ? [
      button("Edit", () => askForRule(rule), { "aria-label": `Edit ${rule_id}` }),
      button("Delete", askToDelete, { class: "quiet", "aria-label": `Delete ${rule_id}` }),
    ] : []));
}

/** @param {LearningSchedule} schedule */
function askForSchedule({ provisional_after, settled_after, disabled }) {
  const on = checkbox("on", !disabled);
  const provisional = durationField("provisional", "A provisional baseline after running for", provisional_after);
  const settled = durationField("settled", "A settled one after listening for", settled_after);
  ask("Learning by itself", [tick("Learn each new machine's baseline", on), provisional.element, settled.element],
    "Save", () => call("BaselineService/SetLearningSchedule", {
      schedule: { disabled: !on.checked, provisional_after: provisional.value(), settled_after: settled.value() },
    }));
}

/** @param {AbortSignal} signal */
function scheduleCard(signal) {
  const text = h("p");
  const change = button("Change", async () => askForSchedule(await call("BaselineService/GetLearningSchedule")));
  change.hidden = !plant.mayChange;
  poll(signal, 5000, async () => {
    /** @type {LearningSchedule} */
    const { provisional_after, settled_after, disabled } = await call("BaselineService/GetLearningSchedule");
    setText(text, disabled ? "Off: a new machine has no baseline until somebody learns one."
      : `A new machine gets a provisional baseline after ${format.period(provisional_after)} of running, and a settled one ` +
        `after ${format.period(settled_after)} of listening. One that a person set is never replaced.`);
  });
  return card("Learning by itself", "schedule", h("div", { class: "strip" }, text, change));
}

/** @param {AbortSignal} signal @returns {View} */
export function rulesPage(signal) {
  const list = h("ul", { class: "rules" });
  const add = button("New rule", () => askForRule(), { class: "primary" });
  add.hidden = !plant.mayChange;
  let drawn = "";
  return {
    element: h("div", {}, h("div", { class: "title" }, h("h1", {}, "Rules"), add),
      card("An alert is raised on", "", list), scheduleCard(signal)),
    update() {
      const key = JSON.stringify(plant.rules);
      if (key === drawn) return;
      drawn = key;
      list.replaceChildren(...(key === "[]" ? [h("li", { class: "refusal" }, "Nothing: there is no rule.")] : plant.rules.map(ruleItem)));
    },
  };
}
