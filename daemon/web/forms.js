// Fields, and the dialog in which a change is looked over before it is made.

import { button, h, setText } from "./dom.js";
import { plant, refresh } from "./plant.js";

const AUTHOR_KEY = "suavity-author";

/** @param {string} label @param {HTMLElement} control */
export const field = (label, control, hint = "") =>
  h("label", { class: "field" }, h("span", {}, label), control, ...(hint ? [h("small", {}, hint)] : []));

/** @param {string} label @param {HTMLInputElement} box */
export const tick = (label, box) => h("label", { class: "tick" }, box, label);

/** @param {string} name @param {string | number} value @param {Record<string, string>} attributes */
export const input = (name, value = "", attributes = {}) =>
  h("input", { name, value: String(value), autocomplete: "off", ...attributes });

/** @param {string} name @param {boolean} checked */
export const checkbox = (name, checked) => h("input", { name, type: "checkbox", ...(checked && { checked: "" }) });

/** @param {string} name @param {Record<string, string>} options The labels by their values. */
export function select(name, options, value = "") {
  return h("select", { name }, ...Object.entries(options).map(([each, label]) =>
    h("option", { value: each, ...(each === value && { selected: "" }) }, label)));
}

/** @type {Record<string, number>} */
const UNIT_SECONDS = { seconds: 1, minutes: 60, hours: 3600, days: 86_400 };

/** A number and its unit. @param {string} name @param {string} label @param {string} duration Such as "90s". */
export function durationField(name, label, duration, hint = "") {
  const seconds = parseFloat(duration);
  const units = Object.keys(UNIT_SECONDS);
  const fitting = units.filter((each) => seconds && seconds % UNIT_SECONDS[each] === 0).at(-1) ?? "seconds";
  const count = input(name, seconds / UNIT_SECONDS[fitting], { type: "number", min: "0", step: "any", required: "" });
  const unit = select(`${name}-unit`, Object.fromEntries(units.map((each) => [each, each])), fitting);
  unit.setAttribute("aria-label", "Unit");
  return {
    element: field(label, h("span", { class: "pair" }, count, unit), hint),
    value: () => `${(count.valueAsNumber * UNIT_SECONDS[unit.value]).toFixed(3)}s`,
  };
}

/** It starts with the name last given in this browser. Without one, the daemon takes the token's. */
export function authorField() {
  const name = input("author", localStorage.getItem(AUTHOR_KEY) ?? "", plant.tokensRequired ? {} : { required: "" });
  return {
    element: field("Your name", name),
    value() {
      localStorage.setItem(AUTHOR_KEY, name.value.trim());
      return name.value.trim();
    },
  };
}

/** @param {unknown} error */
export function sentenceOf(error) {
  // The daemon names a field by its path in the request.
  const text = (error instanceof Error ? error.message : String(error)).replace(/^rule\./, "");
  return `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;
}

/**
 * Runs `save` when the form is sent. If that fails, the form says why and keeps what was typed.
 * @param {HTMLFormElement} form @param {HTMLButtonElement} submit @param {() => Promise<unknown>} save
 */
export function onSubmit(form, submit, save) {
  const refusal = h("p", { class: "refusal", role: "alert" });
  form.insertBefore(refusal, form.lastChild);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (submit.hasAttribute("aria-busy")) return;
    submit.setAttribute("aria-busy", "true");
    setText(refusal, "");
    await save().catch((error) => setText(refusal, sentenceOf(error)));
    submit.removeAttribute("aria-busy");
  });
}

/**
 * Opens a dialog, and returns its main button.
 * @param {string} title @param {(Node | string)[]} content @param {string} verb @param {() => Promise<unknown>} save
 */
export function ask(title, content, verb, save) {
  const submit = h("button", { class: "primary" }, verb);
  const dialog = h("dialog", { "aria-label": title });
  const form = h("form", {}, h("h2", {}, title), ...content,
    h("div", { class: "actions" }, button("Cancel", () => dialog.close()), submit));
  dialog.append(form);
  onSubmit(form, submit, async () => {
    await save();
    dialog.close();
    plant.events.dispatchEvent(new Event("saved"));
    await refresh();
  });
  dialog.addEventListener("close", () => dialog.remove());
  addEventListener("hashchange", () => dialog.close(), { once: true });
  document.body.append(dialog);
  dialog.showModal();
  return submit;
}
