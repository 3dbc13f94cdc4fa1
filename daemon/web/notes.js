// What one shift leaves for the next.

import { call } from "./api.js";
import { arrange, button, card, h } from "./dom.js";
import * as format from "./format.js";
import { authorField, onSubmit } from "./forms.js";
import { alertLink, linkTo, nameOf, plant, poll } from "./plant.js";

const PAGE_SIZE = 10;
/** @type {Record<string, string>} */
const DEEDS = {
  ACKNOWLEDGED: "Acknowledged",
  JUDGED_REAL_FAULT: "Judged a real fault",
  JUDGED_NORMAL: "Judged normal",
  MAINTENANCE_STARTED: "Maintenance started",
  MAINTENANCE_ENDED: "Maintenance ended",
};

/** @param {Note} note @param {{source_id?: string, alert_id?: string}} subject */
function noteItem({ source_id, alert_id, text, author, create_time, kind = "" }, subject) {
  const about = h("small", {}, [format.moment(create_time), author].filter(Boolean).join(" · "));
  if (!subject.source_id) about.append(" · ", h("a", { href: linkTo(source_id) }, nameOf(source_id)));
  if (alert_id && !subject.alert_id) about.append(" · ", h("a", { href: alertLink(alert_id) }, `alert ${alert_id}`));
  const deed = kind in DEEDS ? [h("b", {}, `${DEEDS[kind]}${text ? ": " : ""}`)] : [];
  return h("li", {}, h("p", {}, ...deed, text ?? ""), about);
}

/**
 * @param {{source_id?: string, alert_id?: string}} subject With neither, those of all machines.
 * @param {AbortSignal} signal
 */
export function notesCard(subject, signal) {
  const element = h("ul");
  const none = h("li", { class: "hint" }, "None so far.");
  /** Notes never change, so each is made once. @type {Map<string, HTMLElement>} */
  const items = new Map();
  let wanted = PAGE_SIZE;

  async function load() {
    /** @type {Note[]} */
    const notes = [];
    let page_token = "";
    do {
      const page = await call("LogbookService/ListNotes", { ...subject, page_size: wanted - notes.length, page_token });
      notes.push(...(page.notes ?? []));
      page_token = page.next_page_token;
    } while (page_token && notes.length < wanted);
    for (const note of notes) if (!items.has(note.note_id)) items.set(note.note_id, noteItem(note, subject));
    arrange(element, notes.length ? notes.flatMap(({ note_id }) => items.get(note_id) ?? []) : [none]);
    older.hidden = !page_token;
  }
  const older = button("Older notes", () => {
    wanted *= 3;
    return load();
  }, { class: "quiet", hidden: "" });
  poll(signal, 3000, load);

  const text = h("textarea", {
    name: "note", rows: "2", required: "", placeholder: "What should the next shift know?", "aria-label": "Note",
  });
  const author = authorField();
  const submit = h("button", {}, "Add note");
  const form = h("form", {}, text, h("div", { class: "actions" }, author.element, submit));
  onSubmit(form, submit, async () => {
    const sent = text.value;
    await call("LogbookService/AddNote", { note: { ...subject, text: sent, author: author.value() } });
    if (text.value === sent) text.value = "";
    load().catch(console.debug);
  });
  // So that a closed tab does not take a note with it.
  addEventListener("beforeunload", (event) => text.value.trim() && event.preventDefault(), { signal });
  const draftKey = `suavity-draft ${subject.source_id} ${subject.alert_id}`;
  text.value = sessionStorage.getItem(draftKey) ?? "";
  sessionStorage.removeItem(draftKey);
  signal.addEventListener("abort", () => text.value && sessionStorage.setItem(draftKey, text.value));
  form.hidden = !plant.mayOperate || !subject.source_id;
  return card("Notes", "notes", form, element, older);
}
