// Lists of alerts, and the page that has those of all machines.

import { call } from "./api.js";
import { MAX_ROWS, arrange, button, card, h, setText } from "./dom.js";
import * as format from "./format.js";
import { ask, authorField } from "./forms.js";
import { notesCard } from "./notes.js";
import { alertLink, linkTo, nameOf, plant, poll, refresh } from "./plant.js";

const HISTORY_LENGTH = 100;

/** @param {Alert} alert @returns {[label: string, tone: string]} */
export function standingOf({ resolve_time, acknowledge_time, judgement, silenced }) {
  if (judgement === "NORMAL") return ["Normal", "idle"];
  if (resolve_time) return ["Resolved", "idle"];
  if (judgement === "REAL_FAULT") return ["Real fault", "warn"];
  if (acknowledge_time) return ["Acknowledged", "warn"];
  return silenced ? ["In maintenance", "idle"] : ["Alert", "bad"];
}

/** @param {Alert} alert */
export const factsOf = ({ start_time, resolve_time, acknowledge_time, rule, resolution, judgement, silenced }) => [
  resolve_time ? `${format.moment(start_time)} to ${format.moment(resolve_time)}` : `since ${format.moment(start_time)}`,
  `rule “${rule.rule_id}”`,
  resolution,
  resolve_time && judgement === "REAL_FAULT" && "a real fault",
  silenced && "not notified",
  acknowledge_time && `acknowledged ${format.moment(acknowledge_time)}`,
].filter(Boolean).join(" · ");

/** @param {Alert} alert */
export async function acknowledge({ alert_id }) {
  // Without a token, nothing else tells the next shift who it was.
  if (!plant.tokensRequired) {
    const author = authorField();
    ask(`Acknowledge alert ${alert_id}`, [author.element], "I have seen it",
      () => call("AlertService/AcknowledgeAlert", { alert_id, author: author.value() }));
    return;
  }
  await call("AlertService/AcknowledgeAlert", { alert_id });
  plant.events.dispatchEvent(new Event("saved"));
  await refresh();
}

/** @param {Alert} alert @param {boolean} named */
function alertItem(alert, named) {
  const [label, tone] = standingOf(alert);
  const href = alertLink(alert.alert_id);
  const said = alert.notes?.find(({ text }) => text)?.text ?? alert.comment;
  const text = h("div", {}, h("a", { href, class: "summary" }, alert.explanation ?? alert.summary),
    h("small", {}, factsOf(alert), said ? ` · “${said.length > 160 ? `${said.slice(0, 160)}…` : said}”` : ""));
  if (named) text.prepend(h("a", { href: linkTo(alert.source_id) }, nameOf(alert.source_id)));
  const actions = h("span", { class: "actions" }, h("a", { class: "button", href }, "Open"));
  if (!alert.resolve_time && !alert.acknowledge_time && plant.mayOperate) {
    actions.prepend(button("Acknowledge", () => acknowledge(alert)));
  }
  return h("li", { "data-tone": tone }, h("span", { class: "pill", "data-tone": tone }, label), text, actions);
}

/** @param {boolean} named Whether to say which machine each alert is about. @param {string} ifEmpty */
export function alertList(named, ifEmpty) {
  const element = h("ul", { class: "alerts" });
  const rest = h("li", { class: "hint" });
  /** @type {Map<string, HTMLElement>} */
  let items = new Map();
  return {
    element,
    /** @param {Alert[]} alerts */
    set(alerts) {
      items = new Map(alerts.slice(0, MAX_ROWS).map((alert) => {
        const key = [alert.alert_id, factsOf(alert), alert.judgement, alert.notes?.[0].note_id, nameOf(alert.source_id)].join();
        return [key, items.get(key) ?? alertItem(alert, named)];
      }));
      const more = alerts.length - items.size;
      setText(rest, more ? `And ${format.counted(more, "older alert")}.` : ifEmpty);
      arrange(element, [...items.values(), ...(more || !items.size ? [rest] : [])]);
    },
  };
}

/** @param {string} source_id Empty for all machines. @param {AbortSignal} signal */
export function alertHistory(source_id, signal) {
  const history = alertList(!source_id, "None so far.");
  poll(signal, 3000, async () => {
    const page_size = HISTORY_LENGTH + plant.alerts.filter((alert) => !source_id || alert.source_id === source_id).length;
    /** @type {{alerts?: Alert[]}} */
    const { alerts = [] } = await call("AlertService/ListAlerts", { source_id, show_resolved: true, page_size });
    history.set(alerts.filter((alert) => alert.resolve_time).slice(0, HISTORY_LENGTH));
  });
  return card("Past alerts", "history", history.element);
}

/** @param {AbortSignal} signal @returns {View} */
export function alertsPage(signal) {
  const open = alertList(true, "No alert is open.");
  return {
    element: h("div", {}, h("div", { class: "title" }, h("h1", {}, "Alerts")),
      card("Open alerts", "", open.element), notesCard({}, signal), alertHistory("", signal)),
    update: () => open.set(plant.alerts),
  };
}
