// The top of the first screen: is anything wrong, and what is there to do?

import { standingOf } from "./alerts.js";
import { arrange, h, setText, setTone } from "./dom.js";
import * as format from "./format.js";
import { alertLink, condition, isRunning, isStale, linkTo, nameOf, plant } from "./plant.js";

/** The table below has them all. */
const MAX_ITEMS = 5;

/** @typedef {{source_id: string, href: string, label: string, tone: string, what: string, advice: string}} Concern */

/** The most pressing first. Those in maintenance are being looked after. @returns {Concern[]} */
function concerns() {
  const alerts = plant.alerts.filter((alert) => !alert.silenced && alert.judgement !== "NORMAL").map((alert) => {
    const [label, tone] = standingOf(alert);
    const { source_id, explanation, summary, advice = "" } = alert;
    return { source_id, href: alertLink(alert.alert_id), label, tone, what: format.unbroken(explanation ?? summary), advice };
  }).sort((a, b) => Number(b.tone === "bad") - Number(a.tone === "bad"));
  const alerting = new Set(plant.alerts.map(({ source_id }) => source_id));
  const others = [...plant.sources.values()].flatMap((source) => {
    const { source_id } = source;
    const { label, tone, note } = condition(source);
    if (alerting.has(source_id) || plant.maintenance.get(source_id)?.active || !["bad", "warn"].includes(tone)) return [];
    const [what, advice] = tone === "bad"
      ? [`The sound is changing: ${note.split(";")[0]}.`, "No alert has been raised for it so far."]
      : [`${note}.`, "Check the microphone and its network."];
    return [{ source_id, href: linkTo(source_id), label, tone: "warn", what, advice }];
  });
  return [...alerts, ...others];
}

/** @param {Concern} concern */
const concernItem = ({ source_id, href, label, tone, what, advice }) => h("li", {},
  h("div", {},
    h("div", { class: "headline" }, h("a", { href }, nameOf(source_id)), h("span", { class: "pill", "data-tone": tone }, label)),
    h("p", {}, what), h("p", { class: "hint" }, advice)),
  h("a", { class: "button", href, "aria-label": `Open ${nameOf(source_id)}` }, "Open"));

/** @returns {View} */
export function verdictCard() {
  const headline = h("h2");
  const summary = h("p", { class: "hint" });
  const list = h("ul");
  const rest = h("li", { class: "hint" });
  const element = h("section", { class: "card verdict", id: "verdict" }, headline, summary, list);
  /** @type {Map<string, HTMLElement>} */
  let items = new Map();

  function update() {
    const live = plant.link === "live";
    const all = live ? concerns() : [];
    const troubled = new Set(all.map(({ source_id }) => source_id)).size;
    const sources = [...plant.sources.values()];
    const heard = sources.filter((source) => !isStale(source)).map((source) => source.latest_reading);
    const unjudged = heard
      .filter(({ state, duty, drift }) => ["RUNNING", "APERIODIC"].includes(state) && !duty && drift === undefined).length;
    const silent = heard.filter(({ state }) => state === "SILENT").length;
    const serviced = [...plant.maintenance.values()].filter(({ active }) => active).length;
    const [text, tone] = !live ? ["Nothing is known until the daemon answers", "idle"]
      : troubled ? [`${format.counted(troubled, "machine")} ${troubled === 1 ? "needs" : "need"} a look`, all[0].tone]
        : plant.problems.some(({ effect }) => effect !== "WARNING") ? ["No alerts, but the daemon has a problem", "warn"]
          : unjudged || silent || serviced || plant.alerts.length ? ["Nothing needs a look", "idle"] : ["All is well", "good"];
    setText(headline, text);
    setTone(element, tone);
    setText(summary, !live ? "" : [
      `${heard.filter(isRunning).length} of ${format.counted(sources.length, "machine")} running`,
      serviced && `${serviced} in maintenance`,
      silent && `${silent} whose microphone hears nothing`,
      unjudged && `${unjudged} with no baseline to show a change`,
    ].filter(Boolean).join(" · "));
    items = new Map(all.slice(0, MAX_ITEMS).map((concern) => {
      const key = JSON.stringify([concern, nameOf(concern.source_id)]);
      return [key, items.get(key) ?? concernItem(concern)];
    }));
    setText(rest, `And ${all.length - items.size} more, in the list below.`);
    arrange(list, [...items.values(), ...(all.length > items.size ? [rest] : [])]);
  }
  return { element, update };
}
