// One machine: how it is now, and how it got there.

import { alertHistory, alertList } from "./alerts.js";
import { call, hasCode, repeat, stream } from "./api.js";
import { baselineCard } from "./baseline.js";
import { clipCard } from "./clips.js";
import { button, h, setText, setTone, tile } from "./dom.js";
import * as format from "./format.js";
import { hoursCard } from "./hours.js";
import { askForMaintenance, maintenanceBar } from "./maintenance.js";
import { notesCard } from "./notes.js";
import { ageOf, condition, driftThreshold, isStale, nameOf, ownPart, plant, poll } from "./plant.js";
import { askForProfile } from "./profile.js";
import { cycleCard, radarCard, signatureCard } from "./sound.js";
import { trendCard } from "./trend.js";

/** What would make a reading less than it seems. @param {Reading} reading */
function soundQuality({ clipped_share = 0, received_share = 1, bandwidth_hz = 8000, level_dbfs }) {
  if (level_dbfs === undefined) return "";
  return [
    clipped_share > 0.001 && `${format.fixed(100 * clipped_share, 1)} % clipped: lower the gain`,
    received_share < 0.999 && `${format.fixed(100 * (1 - received_share), 1)} % of the sound lost`,
    bandwidth_hz < 8000 && `narrow band, to ${format.frequency(Math.round(bandwidth_hz))}`,
  ].filter(Boolean).join(", ");
}

/** @param {string} id A source that the plant has. @param {AbortSignal} signal @returns {View} */
export function machinePage(id, signal) {
  let source = /** @type {Source} */ (plant.sources.get(id));
  let reading = source.latest_reading;
  let streaming = false;
  /** @type {Baseline | undefined} */
  let baseline;

  const title = h("h1");
  const pill = h("span", { class: "pill", id: "state" });
  const subtitle = h("p", { class: "hint" });
  const tiles = { drift: tile("Drift"), overall: tile("Suavity"), speed: tile("Speed"), level: tile("Level") };
  const alerts = alertList(false, "");
  const openAlerts = h("section", { class: "card open", "aria-label": "Open alerts" }, alerts.element);
  const radar = radarCard(signal);
  const cycle = cycleCard(signal);
  const signature = signatureCard(signal);
  const trends = trendCard(source, signal);
  const modes = baselineCard(id, signal);
  const maintenance = maintenanceBar(id, () => baseline);
  const edit = button("Name and labels", () => askForProfile(source));
  const service = button("Maintenance", () => askForMaintenance(id));
  const element = h("div", { class: "machine" },
    h("div", { class: "title" }, h("div", {}, h("div", { class: "headline" }, title, pill), subtitle),
      h("div", { class: "actions" }, service, edit)),
    maintenance.element,
    openAlerts,
    h("div", { class: "tiles live" }, ...Object.values(tiles).map((each) => each.element)),
    trends.element,
    hoursCard(source, signal).element,
    clipCard(source, signal).element,
    h("div", { class: "halves" }, notesCard({ source_id: id }, signal), modes.element),
    h("div", { class: "cards" }, signature.element, radar.element, cycle.element),
    alertHistory(id, signal));

  function update() {
    const polled = plant.sources.get(id) ?? source;
    // The age comes from the poll, so without the stream the values must too.
    if (polled !== source && !streaming) show(polled.latest_reading);
    source = polled;
    const state = condition({ ...source, latest_reading: reading });
    element.classList.toggle("stale", isStale(source));
    setText(title, nameOf(id));
    setText(pill, state.label);
    setTone(pill, state.tone);
    setText(subtitle, [
      source.display_name && id,
      ...Object.entries(source.labels ?? {}).sort().map(([key, value]) => `${key}: ${value}`),
      state.tone !== "bad" && state.note,
      `reading ${format.age(ageOf(source))} old`,
    ].filter(Boolean).join(" · "));

    const open = plant.alerts.filter((alert) => alert.source_id === id);
    openAlerts.hidden = !open.length;
    alerts.set(open);

    const { drift, level_db_spl, level_dbfs } = reading;
    const noDrift = baseline ? "measured while the machine runs" : "needs a baseline";
    const changed = (drift ?? 0) > driftThreshold(id);
    const driftNote = changed ? format.changes(reading.drift_changes) : "from its baseline; up to about 1 is normal";
    tiles.drift.set(format.fixed(drift, 1), drift === undefined ? noDrift : driftNote, changed ? "bad" : "");
    tiles.overall.set(format.score(reading, "overall"), format.doubt(reading));
    tiles.speed.set(format.speed(reading), format.speedNote(reading));
    const level = level_db_spl === undefined ? `${format.fixed(level_dbfs, 1)} dBFS` : `${format.fixed(level_db_spl, 1)} dB SPL`;
    const quality = soundQuality(reading);
    tiles.level.set(level_dbfs === undefined ? format.UNKNOWN : level, quality, quality && "warn");
    edit.hidden = !plant.mayChange;
    service.hidden = !plant.mayOperate;
    maintenance.update();
    trends.update();
  }

  /** @param {Reading} latest */
  function show(latest) {
    reading = ownPart(latest);
    radar.set(reading);
    cycle.set(reading);
  }

  // Only the newest reading matters, and a backlog would bring thousands a second.
  let frame = 0;
  repeat(signal, () => 1000, async () => {
    if (document.hidden) return;
    // A hidden tab gives its connection back.
    const end = new AbortController();
    const leave = { signal: end.signal };
    signal.addEventListener("abort", () => end.abort(), leave);
    document.addEventListener("visibilitychange", () => end.abort(), leave);
    await stream("ReadingService/WatchReadings", { source_ids: [id], latest: true }, end.signal, (response) => {
      streaming = true;
      const latest = response.readings?.at(-1);
      if (!latest) return;
      cancelAnimationFrame(frame);
      frame = requestAnimationFrame(() => {
        if (end.signal.aborted) return;
        show(latest);
        update();
      });
    }).finally(() => {
      streaming = false;
      end.abort();
    });
  });

  poll(signal, 2000, async () => {
    try {
      baseline = await call("BaselineService/GetBaseline", { source_id: id });
      /** @type {BaselineComparison} */
      const compared = await call("BaselineService/CompareBaseline", { source_id: id });
      signature.set(compared, baseline);
      modes.set(baseline, compared.reading.drift === undefined ? undefined : compared.mode_index);
    } catch (error) {
      if (!hasCode(error, "not_found")) throw error;
      baseline = undefined;
      signature.set({ reading });
      modes.set(undefined, undefined);
    }
  });

  signature.set({ reading }, null);
  show(reading);
  return { element, update };
}
