// How long a machine ran: a timeline, its days, a leak estimate, and the week of the whole plant.

import { call, list, repeat } from "./api.js";
import { button, card, download, h, setText } from "./dom.js";
import * as format from "./format.js";
import { now } from "./plant.js";

const HOUR_MS = 3_600_000;
const WEEK_MS = 168 * HOUR_MS;
const SLICES = 360;
/** @type {[name: string, ms: number][]} */
const SPANS = [["15 min", HOUR_MS / 4], ["1 h", HOUR_MS], ["24 h", 24 * HOUR_MS], ["7 d", WEEK_MS], ["30 d", 720 * HOUR_MS]];
/** @type {[key: "loaded" | "idle" | "on" | "stopped" | "unknown", name: string][]} */
const KINDS = [["loaded", "Loaded"], ["idle", "Idle"], ["on", "Running"], ["stopped", "Stopped"], ["unknown", "Unknown"]];
const DAY = new Intl.DateTimeFormat("en-GB", { weekday: "short", day: "numeric", month: "short" });

/** @param {number} ms */
const iso = (ms) => new Date(ms).toISOString();
/** `suavity hours` rounds in the same way. @param {Hours} hours */
const figures = (hours) => [
  ...KINDS.map(([key]) => (Math.round(hours[`${key}_seconds`] / 36) / 100).toFixed(2)), `${hours.starts}`, `${hours.load_cycles}`];

/** @param {number} ms @param {number} daysBack */
function midnight(ms, daysBack) {
  const date = new Date(ms);
  return new Date(date.getFullYear(), date.getMonth(), date.getDate() - daysBack).getTime();
}

/**
 * @param {string} source_id @param {number[]} bounds The start, the splits and the end.
 * @returns {Promise<{total: Hours, parts: Hours[], leak: {share?: number, doubt?: string}}>}
 */
function getHours(source_id, bounds) {
  const times = bounds.map(iso);
  return call("HoursService/GetHours", { source_id, start_time: times[0], split_times: times.slice(1, -1), end_time: times.at(-1) });
}

/** Each slice of time is a column, filled by the shares of its duties. */
function timeline() {
  /** @param {string} tag @param {Record<string, string>} attributes */
  const svg = (tag, attributes) => {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return element;
  };
  const paths = KINDS.slice(0, -1).map(([key]) => ({ key, path: svg("path", { "data-duty": key }) }));
  const picture = svg("svg", {
    viewBox: `0 0 ${SLICES} 1`, preserveAspectRatio: "none", role: "img", "aria-label": "Timeline of the machine's duty",
  });
  picture.append(...paths.map(({ path }) => path));
  const labels = [h("span"), h("span"), h("span")];
  return {
    element: h("div", { class: "timeline" }, picture, h("div", { class: "hint" }, ...labels)),
    /** @param {Hours[]} slices */
    set(slices) {
      const filled = slices.map(() => 0);
      for (const { key, path } of paths) {
        path.setAttribute("d", slices.map((slice, x) => {
          const share = slice[`${key}_seconds`] * 1000 / (Date.parse(slice.end_time) - Date.parse(slice.start_time));
          filled[x] += share;
          return share ? `M${x} ${(1 - filled[x]).toFixed(3)}h1v${share.toFixed(3)}h-1z` : "";
        }).join(""));
      }
      [slices[0].start_time, slices[SLICES / 2].start_time, slices[SLICES - 1].end_time]
        .forEach((time, index) => setText(labels[index], format.moment(time)));
    },
  };
}

/** @param {string} sourceId */
function leakForm(sourceId) {
  /** @param {number} ms */
  const field = (ms) => h("input", { type: "datetime-local", value: iso(ms - 60_000 * new Date(ms).getTimezoneOffset()).slice(0, 16) });
  const from = field(now() - HOUR_MS);
  const until = field(now());
  const result = h("p", { class: "leak", role: "status" });
  const estimate = button("Estimate", async () => {
    setText(result, "");
    const bounds = [from, until].map((input) => Date.parse(input.value));
    if (!(bounds[0] < bounds[1])) throw new Error("give a start, and an end that is later");
    const { total, leak: { share, doubt } } = await getHours(sourceId, bounds);
    const basis = format.counted(total.load_cycles, "load cycle") + (doubt ? `; ${doubt}` : "");
    setText(result, share === undefined ? `No estimate: ${doubt}.`
      : `${format.fixed(100 * share, 0)} % of the compressor's capacity leaks away, by ${basis}.`);
  });
  return h("details", {}, h("summary", {}, "Estimate air leaks"),
    h("p", { class: "hint" }, "Choose a time when the compressor was on and nobody used air, such as a night or a Sunday. " +
      "The estimate is loaded time ÷ all time. It holds only for a single compressor that gives all its air or none: " +
      "it does not suit variable speed or a modulating inlet."),
    h("div", { class: "range" }, h("label", {}, "From", from), h("label", {}, "Until", until), estimate), result);
}

/** @param {{source_id: string, create_time: string}} source @param {AbortSignal} signal @returns {View} */
export function hoursCard({ source_id, create_time }, signal) {
  let spanMs = (SPANS.find(([, ms]) => ms > now() - Date.parse(create_time) || ms === 24 * HOUR_MS) ?? SPANS[0])[1];
  const line = timeline();
  const legend = h("span", { class: "legend" });
  const edges = h("span");
  const table = h("table");
  const hint = h("p", { class: "hint" });
  const choices = SPANS.map(([name, ms]) => button(name, () => {
    spanMs = ms;
    return refresh();
  }, { "aria-label": `Hours of the last ${name}` }));
  const element = card("Hours", "hours",
    h("div", { class: "toolbar" }, h("div", { class: "group", role: "group", "aria-label": "Range of the timeline" }, ...choices)),
    h("figure", {}, h("figcaption", {}, edges, legend), line.element), hint,
    h("div", {}, h("details", {}, h("summary", {}, "Hours by day"), h("div", { class: "days", tabindex: "0" }, table)),
      leakForm(source_id)));

  /** @param {Hours[]} days @param {Hours} total */
  function showDays(days, total) {
    // A machine has either a load that is known or none, so some columns are always empty.
    const used = [...KINDS.map(([key]) => total[`${key}_seconds`] > 0), true, total.loaded_seconds > 0];
    /** @param {string[]} cells */
    const some = (cells) => cells.filter((_, index) => used[index]);
    /** @param {string} name @param {Hours} hours */
    const row = (name, hours) => h("tr", {}, h("th", { scope: "row" }, name), ...some(figures(hours)).map((text) => h("td", {}, text)));
    const headings = ["Day", ...some([...KINDS.map(([, name]) => `${name}, h`), "Starts", "Load cycles"])];
    table.replaceChildren(
      h("thead", {}, h("tr", {}, ...headings.map((text) => h("th", { scope: "col" }, text)))),
      h("tbody", {}, ...days.map((day) => row(DAY.format(new Date(day.start_time)), day)).reverse(), row("Total", total)));
  }

  async function refresh() {
    const asked = spanMs;
    const end = Math.floor(now());
    const dayCount = Math.max(7, asked / (24 * HOUR_MS));
    const [slices, days] = await Promise.all([
      getHours(source_id, Array.from({ length: SLICES + 1 }, (_, slice) => end - asked + slice * asked / SLICES)),
      getHours(source_id, [...Array.from({ length: dayCount }, (_, day) => midnight(end, dayCount - 1 - day)), end]),
    ]);
    if (asked !== spanMs) return;
    choices.forEach((choice, index) => choice.setAttribute("aria-pressed", `${SPANS[index][1] === asked}`));
    const { total } = slices;
    line.set(slices.parts);
    legend.replaceChildren(...KINDS.filter(([key]) => total[`${key}_seconds`] > 0).map(([key, name]) =>
      h("span", { "data-duty": key }, `${name} ${Math.round(100_000 * total[`${key}_seconds`] / asked) || "< 1"} %`)));
    const known = total.unknown_seconds < asked / 1000;
    setText(edges, !known ? "" : [format.counted(total.starts, "start"),
      total.loaded_seconds > 0 && format.counted(total.load_cycles, "load cycle")].filter(Boolean).join(", "));
    setText(hint, "No reading in this time says whether the machine ran. Readings do once it has a baseline.");
    hint.hidden = known;
    showDays(days.parts, days.total);
  }

  repeat(signal, () => (spanMs > HOUR_MS ? 30_000 : 3000), async () => document.hidden || refresh());
  return { element, update() {} };
}

/** As one field, which a spreadsheet will not take for a formula. @param {string} text */
function csvText(text) {
  const formula = /^[=+\-@\t\r]/.test(text);
  return formula || /[,;"\t\r\n]/.test(text) ? `"${formula ? "'" : ""}${text.replaceAll('"', '""')}"` : text;
}

/** Saves what `suavity hours --csv` prints. */
export const weekExportButton = () => button("Export the week", async () => {
  /** @type {MachineHours[]} */
  const machines = await list("HoursService/ListHours", { end_time: iso(1000 * Math.floor(now() / 1000)) }, "machines");
  const rows = [
    ["source_id", "display_name", "start_time", "end_time", ...KINDS.map(([key]) => `${key}_hours`),
      "starts", "load_cycles", "alerts", "open_alerts", "alert_summaries"],
    ...machines.map(({ source_id, display_name = "", hours, alert_count, open_alert_count, alert_summaries = [] }) => [
      source_id, csvText(display_name), hours.start_time, hours.end_time, ...figures(hours),
      alert_count, open_alert_count, csvText(alert_summaries.join(" | "))]),
  ];
  // The byte order mark tells a spreadsheet that the names are UTF-8.
  const file = new Blob(["\ufeff", ...rows.map((row) => `${row.join()}\r\n`)], { type: "text/csv" });
  download(`suavity-week-${iso(now()).slice(0, 10)}.csv`, file);
}, { title: "Hours and alerts of every machine in the last 7 days, for a spreadsheet" });
