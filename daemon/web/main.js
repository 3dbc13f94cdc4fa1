// The frame around the pages: routing, the link to the daemon, signing in, and the theme.

import { alertPage } from "./alert.js";
import { alertsPage } from "./alerts.js";
import { hasToken, repeat, setToken } from "./api.js";
import { button, byId, h, notice, setText } from "./dom.js";
import { fleetPage } from "./fleet.js";
import * as format from "./format.js";
import { machinePage } from "./machine.js";
import { plant, pollPauseMs, refresh } from "./plant.js";
import { rulesPage } from "./rules.js";

const THEME_KEY = "suavity-theme";
/** @type {Record<string, string>} */
const EFFECTS = {
  WARNING: "Warning",
  DEGRADED: "Part of the daemon has stopped",
  NO_DELIVERY: "Alerts are not being delivered",
  NO_ALERTS: "No alerts are being raised",
  NO_STORING: "The daemon is storing nothing, and raises no alerts",
};
const darkScheme = matchMedia("(prefers-color-scheme: dark)");

let shown = { key: "", end: new AbortController(), update() {} };

/** @returns {View} */
function signInPage() {
  const token = h("input", { id: "token", type: "password", required: "", pattern: "\\s*[!-~]+\\s*" });
  const refusal = h("p", { class: "refusal", role: "alert" });
  const { element } = notice("Sign in", "This daemon asks for a token that may read, such as one with the role read, operate or admin.");
  const form = h("form", {}, h("label", { for: "token" }, "Token"), token,
    h("button", { class: "primary" }, "Sign in"));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    setToken(token.value.trim());
    await refresh();
    refusal.textContent = "The daemon did not accept that token for reading.";
  });
  element.append(form, refusal, h("p", { class: "hint" }, "An administrator makes one with ",
    h("code", {}, "suavity token create --role read"), "."));
  return { element, update() {} };
}

/** @returns {[key: string, make: (signal: AbortSignal) => View]} */
function route() {
  if (plant.link === "locked") return ["locked", signInPage];
  if (!plant.heardAt) return ["waiting", () => notice("Connecting", "Waiting for the daemon to answer.")];
  if (location.hash === "#/alerts") return ["alerts", alertsPage];
  if (location.hash === "#/rules") return ["rules", rulesPage];
  const alertId = location.hash.match(/^#\/alert\/(.+)/)?.[1];
  if (alertId) return [`alert ${alertId}`, (signal) => alertPage(alertId, signal)];
  const id = location.hash.match(/^#\/machine\/(.+)/)?.[1].replace(/%3A/gi, ":").replace(/%2F/gi, "/");
  if (!id) return ["fleet", fleetPage];
  if (plant.sources.has(id)) return [`machine ${id}`, (signal) => machinePage(id, signal)];
  return [`unknown ${id}`, () => notice("No such machine", `The daemon has no readings from “${id}”.`)];
}

const signOut = button("Sign out", () => {
  setToken(null);
  location.reload();
}, { class: "quiet" });

function render() {
  const [key, make] = route();
  if (key !== shown.key) {
    shown.end.abort();
    const end = new AbortController();
    const view = make(end.signal);
    byId("page").replaceChildren(view.element);
    shown = { key, end, update: view.update };
  }
  shown.update();

  for (const page of ["fleet", "alerts", "rules"]) byId(`nav-${page}`).setAttribute("aria-current", key === page ? "page" : "false");
  const open = plant.link === "locked" ? 0 : plant.alerts.length;
  setText(byId("alert-count"), String(open));
  byId("alert-count").hidden = !open;
  document.title = `${open ? `(${open}) ` : ""}${document.querySelector("h1")?.textContent} · Suavity`;
  byId("link").dataset.link = plant.link;
  setText(byId("link"), { connecting: "Connecting", live: "Live", lost: "No connection", locked: "" }[plant.link]);
  signOut.hidden = !hasToken() || plant.link === "locked";

  const since = plant.heardAt ? ` What you see is from ${format.moment(plant.heardAt)}.` : "";
  const lines = plant.problems.map(({ effect, message }) => `${EFFECTS[effect] ?? EFFECTS.DEGRADED}: ${message}`);
  if (plant.link === "lost") lines.unshift(`The daemon does not answer.${since} Trying again…`);
  const mild = plant.link !== "lost" && plant.problems.every(({ effect }) => effect === "WARNING");
  setText(byId("banner"), lines.join("\n"));
  byId("banner").dataset.tone = mild ? "warn" : "bad";
  byId("banner").hidden = !lines.length;
}

function applyTheme() {
  const system = darkScheme.matches ? "dark" : "light";
  document.documentElement.dataset.theme = localStorage.getItem(THEME_KEY) ?? system;
  render();
}

byId("theme").before(signOut);
byId("theme").addEventListener("click", () => {
  const dark = document.documentElement.dataset.theme !== "dark";
  if (dark === darkScheme.matches) localStorage.removeItem(THEME_KEY);
  else localStorage.setItem(THEME_KEY, dark ? "dark" : "light");
  applyTheme();
});
darkScheme.addEventListener("change", applyTheme);
addEventListener("hashchange", () => {
  render();
  byId("page").focus({ preventScroll: true });
  scrollTo(0, 0);
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
plant.events.addEventListener("change", render);

applyTheme();
// Ages go on counting while a poll hangs.
setInterval(render, 1000);
repeat(new AbortController().signal, pollPauseMs, refresh);
