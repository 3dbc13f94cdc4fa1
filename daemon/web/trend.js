// A machine's history, from minutes to years, on one time axis.

import { call, repeat } from "./api.js";
import { askToLearn } from "./baseline.js";
import { GRID, TICKS, chartBox, colour, legend, line, range } from "./charts.js";
import { downloadCsv } from "./csv.js";
import { button, card, h, setText } from "./dom.js";
import * as format from "./format.js";
import { driftThreshold, now, plant } from "./plant.js";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const MONTH = 30.4375 * DAY;
const SPANS = { "5 min": 5 * MINUTE, "1 h": HOUR, "24 h": DAY, "7 d": 7 * DAY, "30 d": 30 * DAY, "1 y": 365 * DAY };
const MAX_MARKS = 200;
const SHORTEST_SPAN = 20_000;
const LONGEST_SPAN = 120 * MONTH;
const TICK_STEPS = [5000, 15_000, 30_000, ...[1, 2, 5, 10, 30].map((n) => n * MINUTE),
  ...[1, 3, 6, 12].map((n) => n * HOUR), ...[1, 2, 7, 14].map((n) => n * DAY), ...[1, 2, 3, 6, 12, 24, 60].map((n) => n * MONTH)];

/**
 * @typedef {{key: Quantity, label: string, colour: string, shaded?: boolean,
 *   read?: (bucket: TrendBucket) => Statistics | undefined}} Series
 * @type {{title: string, series: Series[], axis: object, decimals: number}[]}
 */
const PANELS = [
  {
    title: "Drift", decimals: 1, axis: { min: 0, grace: "10%" },
    series: [{ key: "drift", label: "Drift", colour: "drift", shaded: true }],
  },
  {
    title: "Suavity", decimals: 2, axis: { min: 0, max: 1 },
    series: format.SCORE_KEYS.map((key) => ({ key, label: format.SCORES[key][0], colour: key, shaded: key === "overall" })),
  },
  {
    title: "Speed", decimals: 1, axis: {},
    series: [{ key: "rpm", label: "Speed", colour: "plain", shaded: true }],
  },
  {
    title: "Level, dBFS", decimals: 1, axis: {},
    series: [{ key: "level_dbfs", label: "dBFS", colour: "plain", shaded: true }],
  },
];

/** Release 0.1.0 gave the period alone, and took a cycle for a turn. @param {TrendBucket} bucket */
function rpmOf({ rpm, fundamental_hz, period_seconds: period }) {
  if (rpm || fundamental_hz || !period) return rpm;
  return { min: 60 / period.max, mean: 60 / period.mean, max: 60 / period.min };
}

/**
 * The speed, or the tone if the turn is unknown for most of the range.
 * @param {Trend} trend
 * @returns {{title: string} & Pick<Series, "key" | "label" | "read">}
 */
function speedOrTone({ buckets = [] }) {
  const tones = buckets.filter(({ fundamental_hz, rpm }) => fundamental_hz && !rpm);
  return tones.length > buckets.filter(({ rpm }) => rpm).length ? { title: "Tone, Hz", key: "fundamental_hz", label: "Hz" }
    : { title: "Speed, rpm", key: "rpm", label: "rpm", read: rpmOf };
}

/** @param {Series} series @param {TrendBucket} [bucket] */
const statisticsOf = ({ key, read }, bucket) => bucket && (read ? read(bucket) : bucket[key]);

/**
 * The middle of each bucket, with an empty one wherever readings are missing.
 * @param {Trend} trend
 * @returns {{x: number, bucket?: TrendBucket}[]}
 */
function withGaps({ buckets = [], bucket_duration }) {
  const width = format.milliseconds(bucket_duration);
  let last = Infinity;
  return buckets.flatMap((bucket) => {
    const x = Date.parse(bucket.start_time) + width / 2;
    // Buckets that are shorter than the interval between readings are empty without any loss.
    const covered = (bucket.states ?? []).reduce((sum, { duration }) => sum + format.milliseconds(duration), 0);
    const missing = x - last > width + 1.5 * (covered / bucket.reading_count || 1000);
    const gap = missing ? [{ x: last + width }] : [];
    last = x;
    return [...gap, { x, bucket }];
  });
}

/** @param {Series} series @param {ReturnType<typeof withGaps>} points */
function datasets(series, points) {
  const { label, colour: name, shaded } = series;
  /** @param {keyof Statistics} which */
  const values = (which) => points.map(({ x, bucket }) => ({ x, y: statisticsOf(series, bucket)?.[which] ?? NaN }));
  const means = values("mean");
  // A value between two gaps has no line to show it.
  const pointRadius = means.map((_, i) => (isNaN(means[i - 1]?.y) && isNaN(means[i + 1]?.y) ? 2 : 0));
  return [{ ...line(label, means, name), pointRadius }, ...(shaded ? range(values("min"), values("max"), name) : [])];
}

/** Round local times. @param {{min: number, max: number, chart: Chart, ticks: object[]}} axis */
function placeTicks(axis) {
  const step = TICK_STEPS.find((each) => (axis.max - axis.min) / each < axis.chart.width / 95) ?? LONGEST_SPAN;
  const zone = new Date(axis.max).getTimezoneOffset() * MINUTE;
  // A label at the very edge would be cut off.
  const last = axis.max - ((axis.max - axis.min) * 34) / axis.chart.width;
  axis.ticks = [];
  for (let count = Math.floor((axis.min - zone) / step); ; ++count) {
    // Days and months differ in length, so those go by the calendar.
    const value = step >= MONTH ? new Date(1970, (count * step) / MONTH).getTime()
      : step >= DAY ? new Date(1970, 0, 1 + (count * step) / DAY).getTime() : count * step + zone;
    if (!(value <= last)) return;
    if (value >= axis.min) axis.ticks.push({ value });
  }
}

/** @param {number} time @param {number} span */
function tickLabel(time, span) {
  const date = new Date(time);
  if (span > 200 * DAY && date.getDate() === 1) return date.toLocaleDateString("en-GB", { month: "short", year: "numeric" });
  if (date.toTimeString().startsWith("00:00:00")) return date.toLocaleDateString("en-GB", { day: "numeric", month: "short" });
  return date.toLocaleTimeString("en-GB", { timeStyle: span > 4 * MINUTE && !date.getSeconds() ? "short" : "medium" });
}

/** A day, or less for a new machine, or as much as it takes to reach its last reading. @param {Source} source */
function firstSpan({ create_time, latest_reading }) {
  const known = now() - Date.parse(create_time);
  const usual = known < 10 * MINUTE ? 5 * MINUTE : known < 3 * HOUR ? HOUR : DAY;
  const quiet = now() - Date.parse(latest_reading.time);
  return Object.values(SPANS).find((span) => span >= Math.max(usual, 1.5 * quiet)) ?? SPANS["1 y"];
}

/** @param {Alert} alert */
function timesOf({ start_time, end_time, resolve_time }) {
  const end = end_time ?? resolve_time;
  return { from: Date.parse(start_time), to: end ? Date.parse(end) : now() };
}

/** Enough to see how it was before, and how it ended. @param {Alert} alert */
function rangeAround(alert) {
  const { from, to } = timesOf(alert);
  const margin = Math.max(MINUTE, (to - from) / 2);
  const end = Math.min(now(), to + margin);
  return { span: Math.max(SHORTEST_SPAN, end - from + 2 * margin), end: end < to + margin ? undefined : end };
}

/**
 * @param {Source} source
 * @param {AbortSignal} signal
 * @param {Alert} [subject] The alert at whose time it opens.
 * @returns {View}
 */
export function trendCard(source, signal, subject) {
  const { source_id } = source;
  // `end` is unset while the charts follow the present.
  let { span, end } = subject ? rangeAround(subject) : { span: firstSpan(source), end: undefined };
  /** @type {Alert[]} */
  let alerts = [];
  /** Until the user moves them, the charts keep the whole alert in view. */
  let moved = false;
  /** @type {{from: number, to: number} | undefined} */
  let selection;
  let drawn = { min: 0, max: 0 };
  let requests = 0;

  /** @param {{min: number, max: number}} bounds */
  const times = ({ min, max }) => ({ start_time: new Date(min).toISOString(), end_time: new Date(max).toISOString() });

  /** @param {number} newSpan @param {number} [newEnd] */
  function show(newSpan, newEnd) {
    moved = true;
    span = Math.min(LONGEST_SPAN, Math.max(SHORTEST_SPAN, newSpan));
    end = newEnd !== undefined && newEnd < now() ? newEnd : undefined;
    return load();
  }
  /** @param {number} factor */
  const zoom = (factor) => show(span * factor, end && end + (span * (factor - 1)) / 2);
  /** @param {number} share */
  const pan = (share) => show(span, (end ?? now()) + span * share);

  const alertMarks = {
    id: "alerts",
    /** @param {Chart} chart */
    beforeDatasetsDraw({ ctx, chartArea: { left, right, top, bottom }, scales }) {
      for (const alert of alerts) {
        const [from, to] = Object.values(timesOf(alert)).map((time) => scales.x.getPixelForValue(time));
        if (from > right || to < left) continue;
        const x = Math.max(left, from);
        const width = Math.max(2, Math.min(right, to) - x);
        const name = alert.judgement === "NORMAL" || alert.silenced ? "faint" : "bad";
        ctx.fillStyle = colour(name, "1c");
        ctx.fillRect(x, top, width, bottom - top);
        ctx.fillStyle = colour(name);
        ctx.fillRect(x, top, width, 3);
      }
    },
  };

  const selectionShade = {
    id: "selection",
    /** @param {Chart} chart */
    afterDraw({ ctx, chartArea, scales }) {
      if (!selection) return;
      const [from, to] = [selection.from, selection.to].map((time) => scales.x.getPixelForValue(time));
      ctx.fillStyle = colour("accent", "30");
      ctx.fillRect(from, chartArea.top, to - from, chartArea.bottom - chartArea.top);
    },
  };

  /** @param {HTMLElement} element @param {Chart} chart */
  function zoomByDragging(element, chart) {
    /** @param {PointerEvent} event */
    const timeAt = (event) => chart.scales.x.getValueForPixel(event.clientX - element.getBoundingClientRect().left);
    /** @param {typeof selection} value */
    const select = (value) => {
      selection = value;
      for (const panel of panels) panel.box.chart.draw();
    };
    element.addEventListener("pointerdown", (event) => {
      if (event.button === 0) select({ from: timeAt(event), to: timeAt(event) });
    });
    element.addEventListener("pointermove", (event) => {
      if (!selection) return;
      element.setPointerCapture(event.pointerId);
      select({ from: selection.from, to: timeAt(event) });
    });
    element.addEventListener("pointercancel", () => select(undefined));
    element.addEventListener("pointerup", () => {
      const { from = 0, to = 0 } = selection ?? {};
      select(undefined);
      if (Math.abs(to - from) > span / 50) show(Math.abs(to - from), Math.max(from, to)).catch(console.debug);
    });
  }

  const panels = PANELS.map((panel) => {
    const box = chartBox(`${panel.title} over time`, {
      plugins: [alertMarks, selectionShade],
      options: {
        parsing: false,
        interaction: { mode: "nearest", axis: "x", intersect: false },
        scales: {
          x: {
            type: "linear", min: now() - span, max: now(), grid: GRID, afterBuildTicks: placeTicks,
            afterFit: (/** @type {{paddingRight: number}} */ axis) => (axis.paddingRight = 0),
            ticks: { ...TICKS, maxRotation: 0, callback: (/** @type {number} */ time) => tickLabel(time, span) },
          },
          y: {
            ...panel.axis, grid: GRID, ticks: { ...TICKS, maxTicksLimit: 5 },
            afterFit: (/** @type {{width: number}} */ axis) => (axis.width = 54),
          },
        },
        plugins: {
          tooltip: {
            filter: (/** @type {any} */ item) => item.dataset.label && !isNaN(item.parsed.y),
            callbacks: {
              title: (/** @type {any[]} */ items) => items[0] && format.moment(items[0].parsed.x),
              label: (/** @type {any} */ item) => `${item.dataset.label}: ${format.fixed(item.parsed.y, panel.decimals)}`,
            },
          },
        },
      },
    }, signal);
    zoomByDragging(box.element, box.chart);
    const nothing = h("span", { class: "nothing" }, "Loading…");
    box.element.append(nothing);
    const key = legend(panel.series.length > 1 ? panel.series.map((each) => [each.label, each.colour])
      : panel.series[0].key === "drift" ? [["Alert threshold", "bad"]] : []);
    const heading = h("span", {}, panel.title);
    return { ...panel, box, nothing, heading, element: h("figure", {}, h("figcaption", {}, heading, key), box.element) };
  });

  const spanButtons = Object.entries(SPANS).map(([label, length]) => ({ length, element: button(label, () => show(length)) }));
  const caption = h("p", { class: "hint", id: "trend-range" });

  async function load() {
    const request = ++requests;
    /** @type {{alerts?: Alert[]}} */
    const { alerts: recent = [] } = await call("AlertService/ListAlerts", { source_id, show_resolved: true, page_size: MAX_MARKS });
    subject &&= await call("AlertService/GetAlert", { alert_id: subject.alert_id });
    alerts = [...recent.filter(({ alert_id }) => alert_id !== subject?.alert_id), ...(subject ? [subject] : [])];
    if (subject && !moved) ({ span, end } = rangeAround(subject));
    const max = end ?? now();
    const bounds = { min: max - span, max };
    /** @type {Trend} */
    const trend = await call("ReadingService/GetTrend", { source_id, ...times(bounds), max_buckets: 400 });
    if (request !== requests || signal.aborted) return;
    drawn = bounds;
    const points = withGaps(trend);
    const { title, ...speed } = speedOrTone(trend);
    for (const { box, series: listed, nothing, heading } of panels) {
      const isSpeed = listed[0].key === "rpm";
      if (isSpeed) setText(heading, title);
      /** @type {Series[]} */
      const series = isSpeed ? [{ ...listed[0], ...speed }] : listed;
      const { key } = series[0];
      const latest = points.flatMap(({ bucket }) => statisticsOf(series[0], bucket)?.mean ?? []).at(-1);
      const lines = /** @type {object[]} */ (series.flatMap((each) => datasets(each, points)));
      if (key === "drift") {
        const threshold = [bounds.min, bounds.max].map((x) => ({ x, y: driftThreshold(source_id) }));
        lines.push({ ...line("", threshold, "bad"), borderWidth: 1, borderDash: [5, 4], pointHoverRadius: 0 });
      }
      // Without some room, the noise of a steady machine would fill the chart and look like trouble.
      const room = key === "level_dbfs" ? 3 : 0.02 * (latest ?? 0);
      Object.assign(box.chart.options.scales.y, { suggestedMin: (latest ?? 0) - room, suggestedMax: (latest ?? 1) + room });
      Object.assign(box.chart.options.scales.x, bounds);
      setText(nothing, "No values in this range");
      nothing.hidden = latest !== undefined;
      box.chart.options.scales.y.ticks.display = nothing.hidden;
      box.draw(lines);
    }
    for (const { length, element } of spanButtons) element.setAttribute("aria-pressed", String(!end && span === length));
    const mixed = (trend.methods?.length ?? 0) > 1 ? " The analysis settings changed in this range, so not all scores are comparable." : "";
    setText(caption, `${format.moment(bounds.min)} to ${end ? format.moment(end) : "now"}. Lines are means over ` +
      `${format.age(format.milliseconds(trend.bucket_duration))}, shading is lowest to highest, and bands are alerts. ` +
      `Drag to zoom.${mixed}`);
  }
  repeat(signal, () => Math.min(30_000, Math.max(2000, span / 400)), async () => document.hidden || selection || load());

  const learnButton = button("Learn baseline", () => askToLearn(source_id, times(drawn)), {
    id: "learn", title: "Take the range shown as this machine's normal sound",
  });
  const toolbar = h("div", { class: "toolbar" },
    h("div", { class: "group", role: "group", "aria-label": "Time range" }, ...spanButtons.map(({ element }) => element)),
    h("div", { class: "group", role: "group", "aria-label": "Move and zoom" },
      button("‹", () => pan(-0.5), { "aria-label": "Earlier" }), button("−", () => zoom(2), { "aria-label": "Zoom out" }),
      button("+", () => zoom(0.5), { "aria-label": "Zoom in" }), button("›", () => pan(0.5), { "aria-label": "Later" })),
    learnButton,
    button("Export CSV", async () => {
      downloadCsv(source_id, await call("ReadingService/GetTrend", { source_id, ...times(drawn), max_buckets: 5000 }));
    }, { id: "export" }));
  return {
    element: card("Trends", "trends", toolbar, h("div", { class: "panels" }, ...panels.map(({ element }) => element)), caption),
    update() {
      learnButton.hidden = !plant.mayOperate || subject !== undefined || !drawn.max;
    },
  };
}
