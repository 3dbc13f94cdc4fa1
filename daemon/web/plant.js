// What every page knows: the sources, the open alerts, and whether the daemon answers.
// It is polled, because a browser allows only six connections to a server, over all its windows.

import { call, hasCode, list, repeat } from "./api.js";
import * as format from "./format.js";

const DEFAULT_DRIFT_THRESHOLD = 2;
// A dropped spanner must not send a machine to the top of the list.
const CHANGE_HOLD_MS = 5000;

/** When each source's drift was last seen within its threshold. @type {Map<string, number>} */
const normalAt = new Map();

export const plant = {
  /** @type {"connecting" | "live" | "lost" | "locked"} */
  link: "connecting",
  /** When the daemon last answered, by its clock; 0 if it never has. */
  heardAt: 0,
  clockOffsetMs: 0,
  /** What is wrong with the daemon, the worst first. @type {Problem[]} */
  problems: [],
  /** Whether the user may do a shift's work, and whether everything. */
  mayOperate: false,
  mayChange: false,
  tokensRequired: false,
  /** @type {Map<string, Source>} */
  sources: new Map(),
  /** The newest first. @type {Alert[]} */
  alerts: [],
  /** @type {AlertRule[]} */
  rules: [],
  /** Each machine's latest, if it is recent. @type {Map<string, Maintenance>} */
  maintenance: new Map(),
  /** "change" after each poll, and "saved" when the user has changed something. */
  events: new EventTarget(),
};

/** The daemon's clock, since the browser's may be wrong. */
export const now = () => Date.now() + plant.clockOffsetMs;

/** Longer for a large plant, but never so long that a poll counts as old. */
export const pollPauseMs = () => (document.hidden ? 10_000 : Math.min(8000, 1000 + 3 * plant.sources.size));

/** What is heard while a machine is stopped is a neighbour's. @param {Reading} reading @returns {Reading} */
export const ownPart = (reading) => (reading.duty === "STOPPED"
  ? { ...reading, suavity: undefined, spread: undefined, uncertainty: undefined, cycle: undefined, detail: undefined }
  : reading);

/** @param {Reading} reading */
export const isRunning = ({ duty, state }) => (duty ? duty !== "STOPPED" : state === "RUNNING");

export async function refresh() {
  // The status may come though the lists fail, and then it says why.
  let answered = false;
  try {
    /** @type {DaemonStatus} */
    const status = await call("AdminService/GetDaemonStatus");
    plant.clockOffsetMs = Date.parse(status.time) - Date.now();
    plant.problems = status.problems ?? [];
    answered = true;
    plant.mayChange = status.caller_role === "ADMIN";
    plant.mayOperate = plant.mayChange || ["OPERATE", "CLIPS"].includes(status.caller_role);
    plant.tokensRequired = status.tokens_required ?? false;
    /** @type {[Source[], Alert[], AlertRule[], Maintenance[]]} */
    const [sources, alerts, rules, windows] = await Promise.all([
      list("SourceService/ListSources", { omit_detail: true }, "sources"),
      list("AlertService/ListAlerts", {}, "alerts"),
      call("AlertService/ListAlertRules").then((response) => response.rules ?? []),
      list("LogbookService/ListMaintenance", {}, "windows"),
    ]);
    for (const source of sources) source.latest_reading = ownPart(source.latest_reading);
    plant.sources = new Map(sources.map((source) => [source.source_id, source]));
    plant.alerts = alerts;
    plant.rules = rules;
    plant.maintenance = new Map(windows.map((each) => [each.source_id, each]));
    plant.heardAt = Date.parse(status.time);
    for (const { source_id, latest_reading } of sources) {
      if ((latest_reading.drift ?? 0) <= driftThreshold(source_id)) normalAt.set(source_id, plant.heardAt);
    }
    plant.link = "live";
  } catch (error) {
    const refused = hasCode(error, "unauthenticated") || hasCode(error, "permission_denied");
    plant.link = refused ? "locked" : "lost";
    if (!answered) plant.problems = [];
  }
  plant.events.dispatchEvent(new Event("change"));
}

/**
 * Keeps a part of a page current: by a timer while it can be seen, and at once when the user has saved something.
 * @param {AbortSignal} signal @param {number} pauseMs @param {() => Promise<unknown>} task
 */
export function poll(signal, pauseMs, task) {
  const run = async () => document.hidden || task();
  plant.events.addEventListener("saved", () => run().catch(console.debug), { signal });
  document.addEventListener("visibilitychange", () => run().catch(console.debug), { signal });
  repeat(signal, () => pauseMs, run);
}

/** @param {string} alertId */
export const alertLink = (alertId) => `#/alert/${encodeURIComponent(alertId)}`;

/** @param {string} id */
export const nameOf = (id) => plant.sources.get(id)?.display_name || id;

/** @param {string} id */
export const linkTo = (id) => `#/machine/${encodeURIComponent(id).replaceAll("%2F", "/")}`;

/** The lowest drift at which a rule alerts for this source. @param {string} id */
export function driftThreshold(id) {
  const thresholds = plant.rules
    .filter(({ source_ids = [], source_prefix }) =>
      source_ids.includes(id) || (source_prefix ? id.startsWith(source_prefix) : !source_ids.length))
    .flatMap(({ threshold }) => (threshold?.quantity === "DRIFT" ? threshold.above ?? [] : []));
  return thresholds.length ? Math.min(...thresholds) : DEFAULT_DRIFT_THRESHOLD;
}

/** @param {Source} source */
export const ageOf = (source) => now() - Date.parse(source.last_receive_time);

/**
 * By the same rule as the daemon's metrics, and as of the last poll, unless that is itself old.
 * @param {Source} source
 */
export function isStale(source) {
  const limit = Math.max(10_000, 3 * format.milliseconds(source.latest_reading.duration));
  const polled = Math.max(plant.heardAt, now() - 15_000);
  return plant.link !== "live" || polled - Date.parse(source.last_receive_time) > limit;
}

/** @type {Record<State, [label: string, tone: string, note: string]>} */
const STATES = {
  RUNNING: ["Running", "good", ""],
  ACQUIRING: ["Listening", "idle", "Looking for the machine's cycle"],
  APERIODIC: ["No cycle", "idle", "Stopped, or its sound does not repeat"],
  SILENT: ["Silent", "idle", "The microphone hears nothing"],
  NO_SIGNAL: ["No signal", "warn", "Nothing comes from the microphone"],
};

/**
 * A source in a word and a line.
 * @param {Source} source
 * @returns {{label: string, tone: string, note: string}}
 */
export function condition(source) {
  const reading = source.latest_reading;
  if (isStale(source)) {
    const tone = plant.link === "live" ? "warn" : "idle";
    return { label: "Stale", tone, note: `Last heard ${format.moment(source.last_receive_time)}` };
  }
  if (reading.warning) return { label: "In doubt", tone: "warn", note: reading.warning };
  const lasting = plant.heardAt - (normalAt.get(source.source_id) ?? 0) > CHANGE_HOLD_MS;
  if (lasting && (reading.drift ?? 0) > driftThreshold(source.source_id)) {
    return { label: "Changed", tone: "bad", note: format.changes(reading.drift_changes) };
  }
  if (reading.duty) return { label: format.DUTIES[reading.duty], tone: reading.duty === "STOPPED" ? "idle" : "good", note: "" };
  const [label, tone, note] = STATES[reading.state] ?? [reading.state, "idle", ""];
  return { label, tone, note: reading.no_signal_reason ?? note };
}
