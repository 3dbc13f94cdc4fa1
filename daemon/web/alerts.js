// Lists of alerts, and the page that has those of all machines.

import { call, repeat } from "./api.js";
import { MAX_ROWS, arrange, button, card, h, setText } from "./dom.js";
import * as format from "./format.js";
import { linkTo, nameOf, plant, refresh } from "./plant.js";

const HISTORY_LENGTH = 100;

/** @param {Alert} alert @param {boolean} named */
function alertItem(alert, named) {
  const { start_time, resolve_time, acknowledge_time } = alert;
  const [label, tone] = resolve_time ? ["Resolved", "idle"] : acknowledge_time ? ["Acknowledged", "warn"] : ["Alert", "bad"];
  const facts = [
    resolve_time ? `${format.moment(start_time)} to ${format.moment(resolve_time)}` : `Since ${format.moment(start_time)}`,
    `rule “${alert.rule.rule_id}”`,
    alert.resolution,
    acknowledge_time && `acknowledged ${format.moment(acknowledge_time)}`,
    alert.comment && `“${alert.comment}”`,
  ];
  const text = h("div", {}, h("span", {}, alert.summary), h("small", {}, facts.filter(Boolean).join(" · ")));
  if (named) text.prepend(h("a", { href: linkTo(alert.source_id) }, nameOf(alert.source_id)));
  const item = h("li", { "data-tone": tone }, h("span", { class: "pill", "data-tone": tone }, label), text);
  if (!resolve_time && !acknowledge_time && plant.mayChange) {
    item.append(button("Acknowledge", async () => {
      await call("AlertService/AcknowledgeAlert", { alert_id: alert.alert_id });
      await refresh();
    }));
  }
  return item;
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
        const key = [alert.alert_id, alert.resolve_time, alert.acknowledge_time, nameOf(alert.source_id)].join();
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
  repeat(signal, () => 3000, async () => {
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
      card("Open alerts", "", open.element), alertHistory("", signal)),
    update: () => open.set(plant.alerts),
  };
}
