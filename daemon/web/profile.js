// A machine's name and labels.

import { call } from "./api.js";
import { button, h } from "./dom.js";
import { ask, field, input } from "./forms.js";

/** @param {Source} source */
export function askForProfile({ source_id, display_name, labels = {} }) {
  const name = input("name", display_name, { placeholder: source_id });
  const list = h("div", { class: "labels" });
  /** @type {[HTMLInputElement, HTMLInputElement][]} */
  const rows = [];
  const addRow = (key = "", value = "") => {
    const row = /** @type {typeof rows[0]} */ ([
      input("key", key, { "aria-label": "Label", placeholder: "hall", autocapitalize: "none" }),
      input("value", value, { "aria-label": "Its value", placeholder: "2" }),
    ]);
    rows.push(row);
    list.append(h("div", { class: "pair" }, ...row));
    return row;
  };
  for (const [key, value] of Object.entries(labels).sort()) addRow(key, value);
  addRow();
  ask("Name and labels", [
    field("Name", name),
    h("fieldset", {}, h("legend", {}, "Labels"), list,
      h("small", {}, "A label is lower-case letters, digits and _. Empty both boxes to remove it.")),
    button("Another label", () => addRow()[0].focus(), { class: "quiet" }),
  ], "Save", async () => {
    const entries = rows.map((row) => row.map(({ value }) => value.trim())).filter(([key, value]) => key || value);
    const twice = entries.find(([key], index) => entries.findIndex(([other]) => other === key) !== index);
    if (twice) throw new Error(`the label “${twice[0]}” is there twice`);
    await call("SourceService/UpdateSource", {
      source: { source_id, display_name: name.value.trim(), labels: Object.fromEntries(entries) },
      update_mask: "displayName,labels",
    });
  });
}
