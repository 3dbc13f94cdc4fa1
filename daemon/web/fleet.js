// Every machine on one page, the worst first.

import { standingOf } from "./alerts.js";
import { MAX_ROWS, arrange, h, setText, setTone } from "./dom.js";
import * as format from "./format.js";
import { weekExportButton } from "./hours.js";
import { ageOf, condition, driftThreshold, isStale, linkTo, plant } from "./plant.js";
import { verdictCard } from "./verdict.js";

/** A number with a bar. */
function gauge() {
  const text = h("span");
  const fill = h("i");
  const element = h("span", { class: "gauge" }, text, h("span", { class: "track" }, fill));
  return {
    element,
    /** @param {string} label @param {number} share */
    set(label, share, tone = "") {
      setText(text, label);
      fill.style.width = `${Math.round(100 * Math.min(1, share))}%`;
      setTone(element, label === format.UNKNOWN ? "none" : tone);
    },
  };
}

/** @param {string} id */
function machineRow(id) {
  const name = h("a", { href: linkTo(id) });
  const subtitle = h("small");
  const pill = h("span", { class: "pill" });
  const flag = h("span", { class: "flag" });
  const note = h("small");
  const drift = gauge();
  const overall = gauge();
  const speed = h("td", { class: "number value", "data-label": "Speed" });
  const age = h("td", { class: "number age" });
  const element = h("tr", { "data-source": id },
    h("th", { scope: "row" }, name, subtitle),
    h("td", { class: "state" }, pill, flag, note),
    h("td", { class: "value", "data-label": "Drift" }, drift.element),
    h("td", { class: "value", "data-label": "Suavity" }, overall.element),
    speed, age);

  return {
    element,
    /** @param {Source} source @param {Alert[]} alerts */
    set(source, alerts) {
      const reading = source.latest_reading;
      const state = condition(source);
      const unseen = alerts.filter((each) => !each.acknowledge_time && !each.silenced);
      const alert = unseen.at(-1) ?? alerts.at(-1);
      const seen = !unseen.length;
      element.classList.toggle("stale", isStale(source));
      element.classList.toggle("alerting", !seen);
      setText(name, source.display_name || id);
      setText(subtitle, source.display_name ? id : "");
      setText(pill, state.label);
      setTone(pill, state.tone);
      const serviced = plant.maintenance.get(id);
      setText(flag, alert && !alert.silenced ? `${standingOf(alert)[0]} · since ${format.moment(alert.start_time)}`
        : serviced?.active ? `In maintenance until ${format.moment(serviced.end_time)}` : "");
      setText(note, alert ? format.unbroken(alert.explanation ?? alert.summary) : state.note);
      const share = (reading.drift ?? 0) / driftThreshold(id);
      drift.set(format.fixed(reading.drift, 1), share / 2, share > 1 ? "bad" : share > 0.8 ? "warn" : "good");
      overall.set(format.score(reading, "overall"), reading.suavity?.overall ?? 0);
      setText(speed, format.speed(reading));
      setText(age, format.age(ageOf(source)));
    },
  };
}

/**
 * Higher is worse. Drift counts in steps, or the rows would change places with every reading.
 * @param {Source} source @param {Alert[]} alerts
 */
function severity(source, alerts) {
  const alerting = alerts.some((alert) => !alert.acknowledge_time && !alert.silenced) ? 2 : Math.min(1, alerts.length);
  const { tone } = condition(source);
  const drift = source.latest_reading.drift ?? 0;
  return 1000 * alerting + (tone === "bad" ? 200 + Math.floor(Math.log2(1 + drift)) : tone === "warn" ? 100 : 0);
}

function firstSteps() {
  const settings = [["server", `${location.hostname}:7440`]];
  if (location.protocol === "https:") settings.push(["tls-ca", "cert.pem"]);
  if (plant.tokensRequired) settings.push(["token-file", "publish.token"]);
  /** @param {string[]} lines */
  const command = (...lines) => h("pre", { tabindex: "0" }, h("code", {}, lines.join(" \\\n    ")));
  return h("section", { class: "card notice", id: "empty" },
    h("h1", {}, "No machines yet"),
    h("p", {}, "Point Suavity at a microphone, and its machine appears here within seconds."),
    command("suavity listen rtsp://MICROPHONE/stream --source-id hall-1/compressor-1",
      settings.map(([name, value]) => `--${name} ${value}`).join(" ")),
    h("p", {}, "No microphone at hand? Play a synthetic compressor:"),
    command("gst-launch-1.0 suavitytestsrc is-live=true ! suavity source-id=test",
      `${settings.map((setting) => setting.join("=")).join(" ")} ! fakesink`),
    h("p", { class: "hint" }, "7440 is the daemon's gRPC port, unless it was started with another ",
      h("code", {}, "--listen"), " address.",
      ...(plant.tokensRequired ? [" The token comes from ", h("code", {}, "suavity token create --role publish"), "."] : [])));
}

/** @returns {View} */
export function fleetPage() {
  const verdict = verdictCard();
  const filter = h("input", {
    type: "search", id: "filter", placeholder: "Filter by name, label or state", "aria-label": "Filter machines",
  });
  /** @param {string} text @param {string} title */
  const heading = (text, className = "", title = "") => h("th", { scope: "col", class: className, title }, text);
  const body = h("tbody");
  const rest = h("p", { class: "hint nothing" });
  const overview = h("div", {},
    verdict.element,
    h("div", { class: "title" }, h("h1", {}, "Machines"), h("div", { class: "actions" }, filter, weekExportButton())),
    h("div", { class: "card flush" }, h("table", { class: "fleet" },
      h("thead", {}, h("tr", {},
        heading("Machine"), heading("State"), heading("Drift"),
        heading("Suavity", "", format.SCORES.overall[1]),
        heading("Speed", "number"), heading("Age", "number age"))),
      body), rest),
    h("p", { class: "hint" },
      "Drift is how far a machine's sound is from its baseline: up to about 1 is normal, and a dash means that it has " +
      "no baseline or is not running. Suavity is how pleasant it sounds, from 0 to 1; it does not detect faults."));
  const empty = firstSteps();
  const element = h("div");
  const byName = new Intl.Collator("en", { numeric: true });
  /** @type {Map<string, ReturnType<typeof machineRow>>} */
  const rows = new Map();

  function update() {
    arrange(element, [plant.sources.size ? overview : empty]);
    /** @type {Map<string, Alert[]>} */
    const alertsOf = new Map();
    for (const alert of plant.alerts) alertsOf.set(alert.source_id, [...(alertsOf.get(alert.source_id) ?? []), alert]);
    const machines = [...plant.sources.values()].map((source) => {
      const alerts = alertsOf.get(source.source_id) ?? [];
      const name = source.display_name || source.source_id;
      return { source, alerts, name, ...condition(source), severity: severity(source, alerts) };
    });

    verdict.update();
    const words = filter.value.toLowerCase().split(/\s+/);
    const listed = machines
      .filter(({ source, name, label }) => {
        const text = [source.source_id, name, label, ...Object.values(source.labels ?? {})].join(" ").toLowerCase();
        return words.every((word) => text.includes(word));
      })
      .sort((a, b) => b.severity - a.severity || byName.compare(a.name, b.name));
    arrange(body, listed.slice(0, MAX_ROWS).map(({ source, alerts }) => {
      const row = rows.get(source.source_id) ?? machineRow(source.source_id);
      rows.set(source.source_id, row);
      row.set(source, alerts);
      return row.element;
    }));
    rest.hidden = listed.length > 0 && listed.length <= MAX_ROWS;
    setText(rest, listed.length
      ? `Use the filter to find the other ${format.counted(listed.length - MAX_ROWS, "machine")}.`
      : "No machine matches the filter.");
    for (const [id, row] of rows) if (!row.element.parentNode) rows.delete(id);
  }

  filter.addEventListener("input", update);
  return { element, update };
}
