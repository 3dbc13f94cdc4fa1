// What the charts share: the theme's colours, their set-up, and shaded ranges.

import { h } from "./dom.js";

/** @param {string} name A colour of style.css. @param {string} alpha Two hexadecimal digits. */
export const colour = (name, alpha = "") =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim() + alpha;

/** Functions, so that they follow the theme. */
export const GRID = { color: () => colour("line"), borderColor: () => colour("line") };
export const TICKS = { color: () => colour("muted") };

/**
 * A chart in a box of its own. It is drawn again when the theme changes.
 * @param {string} label What it shows, for those who cannot see it.
 * @param {{type?: string, options: object, plugins?: object[]}} configuration
 * @param {AbortSignal} signal
 */
export function chartBox(label, { type = "line", options, plugins = [] }, signal) {
  Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
  Chart.defaults.plugins.legend.display = false;
  const canvas = h("canvas", { role: "img", "aria-label": label });
  const element = h("div", { class: "chart" }, canvas);
  const chart = new Chart(canvas, {
    type,
    data: { datasets: [] },
    options: { animation: false, maintainAspectRatio: false, locale: "en-GB", ...options },
    plugins,
  });
  const theme = new MutationObserver(() => chart.update("none"));
  theme.observe(document.documentElement, { attributeFilter: ["data-theme"] });
  signal.addEventListener("abort", () => {
    theme.disconnect();
    chart.destroy();
  });
  return {
    element,
    chart,
    /** @param {object[]} datasets */
    draw(datasets) {
      if (signal.aborted) return;
      chart.data.datasets = datasets;
      chart.update("none");
    },
  };
}

/** @param {string} label @param {unknown[]} data @param {string} name The colour. */
export const line = (label, data, name) => ({
  label, data, borderColor: () => colour(name), backgroundColor: () => colour(name),
  borderWidth: 1.75, pointRadius: 0, borderJoinStyle: "round",
});

/** The area between two lines. @param {unknown[]} low @param {unknown[]} high @param {string} name */
export const range = (low, high, name) => [
  { data: low, borderWidth: 0, pointRadius: 0, pointHoverRadius: 0 },
  { data: high, borderWidth: 0, pointRadius: 0, pointHoverRadius: 0, fill: "-1", backgroundColor: () => colour(name, "33") },
];

/** @param {[label: string, colour: string][]} entries */
export const legend = (entries) =>
  h("span", { class: "legend" }, ...entries.map(([label, name]) => h("span", { "data-colour": name }, label)));
