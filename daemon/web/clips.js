// A machine's normal sound beside its present one, to hear and to see.

import { call, hasCode } from "./api.js";
import { button, card, download, h, setText, toast } from "./dom.js";
import * as format from "./format.js";
import { poll } from "./plant.js";
import { measure, spectrogram } from "./spectrogram.js";

const TAKE_TIMEOUT_MS = 60_000;
const HEADER_BYTES = 44;
const MAX_GAIN = 300;
/** Sound that ended longer than this before it was fetched is not what the machine did then. */
const STALE_MS = 5000;

/** @typedef {{clip: Clip, file: ArrayBuffer, levels: Float32Array, topDb: number, peak: number}} Sound */

/** @param {Clip} clip @returns {Promise<Sound>} */
async function load(clip) {
  const bytes = new Uint8Array(clip.size_bytes);
  let offset = 0;
  do {
    const piece = await call("ClipService/ReadClip", { clip_id: clip.clip_id, offset });
    bytes.set(Uint8Array.from(atob(piece.data), (character) => character.charCodeAt(0)), offset);
    offset = piece.next_offset ?? 0;
  } while (offset);
  const samples = new Int16Array(bytes.buffer, HEADER_BYTES);
  const levels = measure(samples, clip.sample_rate_hz);
  return {
    clip, levels, file: bytes.buffer,
    topDb: levels.reduce((a, b) => Math.max(a, b)),
    peak: samples.reduce((most, sample) => Math.max(most, Math.abs(sample)), 1),
  };
}

/** @param {Clip} clip */
function describe({ end_time, create_time, duty, seconds, lost_seconds }) {
  const ageMs = Date.parse(create_time) - Date.parse(end_time);
  return [
    `${format.fixed(seconds, 1)} s until ${format.moment(end_time)}`,
    duty && format.DUTIES[duty].toLowerCase(),
    ageMs > STALE_MS && `then no sound came for ${format.age(ageMs)}`,
    lost_seconds && `${Number(lost_seconds.toPrecision(2))} s lost on the way`,
  ].filter(Boolean).join(" · ");
}

/** One side of the card. @param {string} name @param {() => Promise<void>} onDeleted @param {AbortSignal} signal */
function pane(name, onDeleted, signal) {
  /** @type {Sound | undefined} */
  let sound;
  let shown = "";
  const title = h("span");
  const note = h("span", { class: "legend" });
  const picture = spectrogram(`Spectrogram of the ${name} sound`);
  const audio = h("audio", { controls: "", loop: "", "aria-label": `The ${name} sound` });
  const nothing = h("p", { class: "hint nothing" });
  const save = button("Save", () => {
    if (sound) download(`${sound.clip.source_id}-${name}.wav`, new Blob([sound.file], { type: "audio/wav" }));
  }, { class: "quiet" });
  const remove = button("Delete", async () => {
    if (!sound || !confirm("Delete this clip for good?")) return;
    await call("ClipService/DeleteClips", { clip_id: sound.clip.clip_id });
    await onDeleted();
  }, { class: "quiet" });
  const body = h("div", {}, picture.element, h("div", { class: "player" }, audio, save, remove));
  const release = () => {
    audio.pause();
    URL.revokeObjectURL(audio.src);
  };
  signal.addEventListener("abort", release);
  return {
    element: h("figure", { "data-clip": name }, h("figcaption", {}, title, note), body, nothing),
    audio,
    get sound() { return sound; },
    /** @param {Sound | undefined} next @param {string} heading @param {string} absence @param {number} topDb @param {number} gain */
    set(next, heading, absence, topDb, gain) {
      sound = next;
      setText(title, heading);
      setText(note, sound ? describe(sound.clip) : "");
      setText(nothing, absence);
      body.hidden = !sound;
      nothing.hidden = Boolean(sound);
      const key = sound ? `${sound.clip.clip_id} ${topDb} ${gain}` : "";
      if (key === shown) return;
      shown = key;
      release();
      if (!sound) return;
      picture.draw(sound.levels, topDb);
      const louder = new Int16Array(sound.file, HEADER_BYTES).map((sample) => Math.round(sample * gain));
      audio.src = URL.createObjectURL(new Blob([sound.file.slice(0, HEADER_BYTES), louder], { type: "audio/wav" }));
    },
  };
}

/**
 * @param {{source_id: string, alert_id?: string}} subject A source, or an alert, whose own clip it then shows.
 * @param {AbortSignal} signal
 * @returns {View}
 */
export function clipCard({ source_id, alert_id }, signal) {
  /** A clip that was taken from this card, which an alert's page shows in place of the alert's. */
  let takenId = "";
  let round = 0;
  const normal = pane("normal", refresh, signal);
  const other = pane("present", refresh, signal);
  normal.audio.addEventListener("play", () => other.audio.pause());
  other.audio.addEventListener("play", () => normal.audio.pause());

  /** @param {boolean} asNormal */
  async function take(asNormal) {
    if (asNormal && !confirm("Keep what the machine sounds like right now as its normal sound?")) return;
    /** @type {Clip} */
    const clip = await call("ClipService/TakeClip", { source_id, normal: asNormal }, TAKE_TIMEOUT_MS);
    if (asNormal) toast("Kept as the normal sound. The baseline is as it was.");
    else takenId = clip.clip_id;
    await refresh();
  }
  const back = button("Back to the alert", () => {
    takenId = "";
    return refresh();
  });
  const keep = button("Keep as normal", () => take(true));
  const toolbar = h("div", { class: "toolbar" }, back, keep, button("Listen now", () => take(false)));
  const pair = h("div", { class: "sides" }, normal.element, other.element);
  const hint = h("p", { class: "hint" });
  const element = card("Hear it", "clips", toolbar, pair, hint);
  element.hidden = true;

  /** @param {Clip[]} clips The newest first. @param {number} myRound */
  async function show(clips, myRound) {
    const taken = clips.find((clip) => clip.clip_id === takenId);
    const present = alert_id
      ? taken ?? clips.find((clip) => clip.alert_id === alert_id)
      : clips.find((clip) => clip.kind !== "NORMAL");
    const normals = clips.filter((clip) => clip.kind === "NORMAL");
    const usual = normals.find((clip) => present?.duty && clip.duty === present.duty) ?? normals[0];
    /** @param {Clip | undefined} clip @param {Sound | undefined} held */
    const soundOf = (clip, held) => clip && (held?.clip.clip_id === clip.clip_id ? held : load(clip));
    const sounds = await Promise.all([soundOf(usual, normal.sound), soundOf(present, other.sound)]);
    if (myRound !== round || signal.aborted) return;

    // One scale and one gain for both, so that what is louder looks and sounds louder.
    const topDb = Math.max(...sounds.map((sound) => sound?.topDb ?? -Infinity));
    const gain = Math.min(MAX_GAIN, 30_000 / Math.max(...sounds.map((sound) => sound?.peak ?? 1)));
    const heading = !present?.alert_id ? (taken ? "Now" : "Latest") : alert_id ? "At the alert" : `At alert ${present.alert_id}`;
    normal.set(sounds[0], "Normal", "None yet. One is taken when the machine runs as its baseline says.", topDb, gain);
    const absence = alert_id ? "This alert has no clip. Press Listen now." : "Press Listen now.";
    other.set(sounds[1], present ? heading : "Now", absence, topDb, gain);
    const any = Boolean(usual || present);
    pair.hidden = !any;
    // Beside "This is normal" it would be taken for a judgement, and make a fault the normal clip.
    keep.hidden = !any || Boolean(alert_id);
    back.hidden = !(taken && clips.some((clip) => alert_id && clip.alert_id === alert_id));
    setText(hint, any
      ? "Time runs across and pitch up; lighter is louder. Both share one scale and one gain."
      : "No clips so far. Sound is kept only where clip-seconds is set for the microphone.");
  }

  async function refresh() {
    const myRound = ++round;
    try {
      /** @type {Clip[][]} */
      const lists = await Promise.all([{ kind: "NORMAL" }, { page_size: 10 }, ...(alert_id ? [{ alert_id }] : [])]
        .map(async (filter) => (await call("ClipService/ListClips", { source_id, ...filter })).clips ?? []));
      await show(lists.flat(), myRound);
      toolbar.hidden = element.hidden = false;
    } catch (error) {
      if (!hasCode(error, "permission_denied")) throw error;
      toolbar.hidden = pair.hidden = true;
      element.hidden = !alert_id;
      setText(hint, "Hearing the machine needs a token with the role clips or admin.");
    }
  }

  poll(signal, 3000, refresh);
  return { element, update() {} };
}
