// What a machine sounds like now: its scores, its cycle, and its signature against the baseline.

import { GRID, TICKS, chartBox, colour, legend, line, range } from "./charts.js";
import { card, h, setText } from "./dom.js";
import * as format from "./format.js";

const BANDS_HZ = [50, 63, 80, 100, 125, 160, 200, 250, 315, 400, 500, 630, 800, 1000, 1250, 1600, 2000,
  2500, 3150, 4000, 5000, 6300];
// Drift takes no notice of what lies below these.
const BAND_FLOOR_DB = -60;
const ENVELOPE_FLOOR_DB = -40;
const DETAIL_LIFE_MS = 10_000;

/** @param {AbortSignal} signal */
export function radarCard(signal) {
  const axes = format.SCORE_KEYS.slice(1);
  const box = chartBox("The rhythmic, tonal and harmonic scores as a triangle", {
    type: "radar",
    options: {
      scales: {
        r: {
          min: 0, max: 1, grid: GRID, angleLines: GRID, ticks: { stepSize: 0.25, display: false },
          pointLabels: { ...TICKS, font: { size: 13 } },
        },
      },
    },
  }, signal);
  box.chart.data.labels = axes.map((key) => format.SCORES[key][0]);
  const rows = format.SCORE_KEYS.map((key) => ({ key, value: h("b", { id: `score-${key}` }) }));
  const scores = h("dl", { class: "scores" }, ...rows.flatMap(({ key, value }) => [
    h("dt", {}, legend([[format.SCORES[key][0], key]]), value), h("dd", {}, format.SCORES[key][1])]));
  return {
    element: card("Suavity", "radar live", box.element, scores),
    /** @param {Reading} reading */
    set(reading) {
      const { suavity } = reading;
      for (const { key, value } of rows) setText(value, format.score(reading, key));
      box.draw(suavity ? [{
        ...line("Score", axes.map((key) => suavity[key]), "overall"),
        backgroundColor: () => colour("overall", "33"),
        pointRadius: 4,
        pointBorderWidth: 0,
        pointBackgroundColor: (/** @type {{dataIndex?: number}} */ { dataIndex = 0 }) => colour(axes[dataIndex]),
      }] : []);
    },
  };
}

/** @param {AbortSignal} signal */
export function cycleCard(signal) {
  /** @type {number[]} */
  let pulsesMs = [];
  let detailAt = -Infinity;
  const pulseMarks = {
    id: "pulses",
    /** @param {Chart} chart */
    afterDraw({ ctx, chartArea, scales }) {
      ctx.save();
      ctx.fillStyle = colour("rhythmic");
      ctx.font = `600 12px ${Chart.defaults.font.family}`;
      pulsesMs.forEach((ms, index) => {
        const x = scales.x.getPixelForValue(ms);
        ctx.fillRect(x, chartArea.top - 14, 1.5, chartArea.bottom - chartArea.top + 14);
        ctx.fillText(String(index + 1), x + 5, chartArea.top - 4);
      });
      ctx.restore();
    },
  };
  const box = chartBox("Loudness through one cycle, with its pulses", {
    plugins: [pulseMarks],
    options: {
      events: [],
      layout: { padding: { top: 16 } },
      scales: {
        x: {
          type: "linear", min: 0, grid: GRID,
          ticks: {
            ...TICKS, maxRotation: 0, maxTicksLimit: 6, includeBounds: false,
            callback: (/** @type {number} */ ms) => (ms ? `${Number(ms.toPrecision(4))} ms` : "0"),
          },
        },
        y: { min: 0, max: 1, display: false },
      },
    },
  }, signal);
  const summary = h("p", { class: "hint" });
  const chords = h("tbody");
  const headings = ["Pulse", "Notes of its chord, Hz", "Tonal", "To the next"];
  const content = h("div", {}, box.element, h("table", { class: "chords" },
    h("thead", {}, h("tr", {}, ...headings.map((text) => h("th", { scope: "col" }, text)))), chords));
  return {
    element: card("Current cycle", "cycle live", summary, content),
    /** @param {Reading} reading */
    set({ detail, state, duty }) {
      const running = state === "RUNNING" && duty !== "STOPPED";
      // A reading that was polled, or came from the store, has no detail: the last cycle stays a little.
      if (detail) detailAt = performance.now();
      else if (running && performance.now() - detailAt < DETAIL_LIFE_MS) return;
      content.hidden = !detail;
      const periodMs = 1000 * (detail?.period_seconds ?? 0);
      pulsesMs = (detail?.pulses ?? []).map((share) => share * periodMs);
      if (!detail) return setText(summary, running ? "Waiting for a cycle." : "A cycle shows here while the machine runs.");
      setText(summary, `${format.counted(pulsesMs.length, "pulse")} on ${format.counted(detail.beats ?? 0, "beat")} ` +
        `in ${Number(periodMs.toPrecision(3))} ms. Each pulse starts a chord.`);
      const envelope = detail.envelope ?? [];
      const points = [...envelope, envelope[0]].map((y, i) => ({ x: (periodMs * i) / envelope.length, y }));
      box.chart.options.scales.x.max = periodMs;
      box.draw([{ ...line("", points, "plain"), fill: "origin", backgroundColor: () => colour("plain", "26") }]);
      chords.replaceChildren(...(detail.chords ?? []).map(({ notes_hz = [], suavity }, index) => {
        const transition = detail.transitions?.[index];
        return h("tr", {}, h("th", { scope: "row" }, String(index + 1)),
          h("td", {}, notes_hz.map(Math.round).join(" · ")), h("td", {}, format.fixed(suavity, 2)),
          h("td", {}, format.fixed(transition?.suavity, 2), " ", h("span", { class: "hint" }, transition?.transformation ?? "")));
      }));
    },
  };
}

/** @param {string} title @param {string[]} labels @param {number} floorDb @param {AbortSignal} signal */
function comparison(title, labels, floorDb, signal) {
  const box = chartBox(`${title}, now and in the baseline`, {
    options: {
      interaction: { mode: "index", intersect: false },
      scales: {
        x: { grid: { display: false }, ticks: { ...TICKS, maxRotation: 0, autoSkipPadding: 14 } },
        y: { grid: GRID, ticks: { ...TICKS, maxTicksLimit: 6 } },
      },
      plugins: { tooltip: { filter: (/** @type {any} */ item) => item.dataset.label } },
    },
  }, signal);
  box.chart.data.labels = labels;
  const key = legend([["Now", "drift"], ["Baseline", "overall"]]);
  const element = h("figure", {}, h("figcaption", {}, title, key), box.element);
  return {
    element,
    /** @param {number[]} [heard] @param {number[]} [mean] @param {number[]} [spread] */
    set(heard, mean = [], spread = []) {
      element.hidden = !heard;
      /** @type {HTMLElement} */ (key.lastChild).hidden = !mean.length;
      /** @param {number} spreads */
      const edge = (spreads) => mean.map((db, i) => db + spreads * spread[i]);
      const values = (heard ?? []).map((db) => Math.max(floorDb, db));
      const pointRadius = values.map((db, i) => (Math.abs(db - mean[i]) > 3 * spread[i] ? 3 : 0));
      box.draw([{ ...line("Now", values, "drift"), pointRadius }, line("Baseline", mean, "overall"),
        ...range(edge(-3), edge(3), "overall")]);
    },
  };
}

/** @param {BaselineMode} mode */
const dutyOf = ({ duty, duty_guessed }) => (duty && duty !== "ON"
  ? `, ${duty_guessed ? "guessed to be " : ""}${format.DUTIES[duty].toLowerCase()}` : "");

/** @param {AbortSignal} signal */
export function signatureCard(signal) {
  const bands = comparison("Share of the power by band, dB", BANDS_HZ.map(format.frequency), BAND_FLOOR_DB, signal);
  const parts = Array.from({ length: 16 }, (_, i) => String(i + 1));
  const envelope = comparison("Power by part of the cycle, dB", parts, ENVELOPE_FLOOR_DB, signal);
  const summary = h("p", { class: "hint", id: "baseline" });
  return {
    element: card("Signature against the baseline", "signature live", summary, bands.element, envelope.element),
    /** @param {BaselineComparison} compared @param {Baseline | null} [baseline] Null until it is known. */
    set({ reading: { signature, duty }, mode, mode_index = 0 }, baseline) {
      bands.set(signature?.bands_db, mode?.mean.bands_db, mode?.spread.bands_db);
      envelope.set(signature?.envelope_db, mode?.mean.envelope_db, mode?.spread.envelope_db);
      if (baseline === null) return;
      if (!baseline) {
        return setText(summary, "No baseline yet. To learn one now, show a time in Trends when the machine was well, " +
          "loaded and idle, and press Learn baseline.");
      }
      const { start_time, end_time, modes } = baseline;
      const origin = start_time && end_time ? `${format.moment(start_time)} to ${format.moment(end_time)}` : "recordings";
      const name = mode?.name ? `, “${mode.name}”` : "";
      const nearest = duty === "STOPPED" ? " The machine is stopped, so this is the sound of its surroundings."
        : mode && modes.length > 1 ? ` Nearest is mode ${mode_index + 1} of ${modes.length}${name}${dutyOf(mode)}.` : "";
      setText(summary, `Learned from ${origin}.${nearest} ` +
        (signature ? "The shading reaches three spreads either side." : "There is no sound to compare with it."));
    },
  };
}
