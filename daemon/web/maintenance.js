// A machine's maintenance window: starting it, ending it, and the offer to learn afterwards.

import { call } from "./api.js";
import { askToLearn } from "./baseline.js";
import { button, h, setText } from "./dom.js";
import * as format from "./format.js";
import { ask, authorField, durationField, field, input } from "./forms.js";
import { nameOf, now, plant } from "./plant.js";

const DECLINED_KEY = "suavity-declined";

/** @param {string} source_id */
export function askForMaintenance(source_id) {
  const duration = durationField("duration", "From now, for", "7200s");
  const reason = input("reason", plant.maintenance.get(source_id)?.active ? plant.maintenance.get(source_id)?.reason : "");
  const author = authorField();
  ask(`Maintenance on ${nameOf(source_id)}`, [
    h("p", {}, "New alerts still show here, but nobody is notified. One that is open at the end is notified then."),
    duration.element, field("What is being done", reason), author.element,
  ], "Start maintenance", () => call("LogbookService/StartMaintenance", {
    source_id, duration: duration.value(), reason: reason.value, author: author.value(),
  }));
}

/** @param {string} source_id */
function askToEnd(source_id) {
  const author = authorField();
  ask(`End maintenance on ${nameOf(source_id)}`, [
    h("p", {}, "An alert that it kept quiet, and that is still open, is notified now."), author.element,
  ], "End it now", () => call("LogbookService/EndMaintenance", { source_id, author: author.value() }));
}

/** @param {string} source_id @param {() => Baseline | undefined} baselineOf @returns {View} */
export function maintenanceBar(source_id, baselineOf) {
  const endOf = () => plant.maintenance.get(source_id)?.end_time ?? "";
  const declinedKey = `${DECLINED_KEY} ${source_id}`;
  const text = h("p");
  const end = button("End maintenance", () => askToEnd(source_id));
  const learn = button("Learn again", () => askToLearn(source_id, {
    start_time: endOf(), end_time: new Date(now()).toISOString(),
  }));
  const decline = button("Keep the baseline", () => {
    localStorage.setItem(declinedKey, endOf());
    update();
  }, { class: "quiet" });
  const element = h("section", { class: "card strip", id: "maintenance", hidden: "" }, text, end, learn, decline);

  function update() {
    const { active = false, end_time = "", reason, author } = plant.maintenance.get(source_id) ?? {};
    const baseline = baselineOf();
    const offered = !active && plant.mayOperate && baseline && localStorage.getItem(declinedKey) !== end_time &&
      Date.parse(baseline.create_time ?? "1970") < Date.parse(end_time);
    element.hidden = !active && !offered;
    if (element.hidden) return;
    end.hidden = !active || !plant.mayOperate;
    learn.hidden = decline.hidden = active;
    const details = [reason, author].filter(Boolean).join(", ");
    setText(text, active
      ? `In maintenance until ${format.moment(end_time)}${details && ` (${details})`}. New alerts are not notified.`
      : `Maintenance ended ${format.moment(end_time)}. If the work changed the sound, let the machine run well in ` +
        "all its ways, and then learn again.");
  }
  return { element, update };
}
