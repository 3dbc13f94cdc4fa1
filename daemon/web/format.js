// Numbers and times as people read them. What is unknown is a dash, never 0.

export const UNKNOWN = "–";

// Making a format costs far more than using it, and a page may have thousands of values.
const WHOLE = new Intl.NumberFormat("en-GB", { maximumFractionDigits: 0 });
const TIME = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DATE_AND_TIME = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });

/** @param {number | undefined} value @param {number} decimals */
export const fixed = (value, decimals) => value?.toFixed(decimals).replace("-", "−") ?? UNKNOWN;

/** With no more digits than its uncertainty supports. @param {Reading} reading @param {Score} key */
export const score = ({ suavity, uncertainty }, key) => fixed(suavity?.[key], (uncertainty?.[key] ?? 0) < 0.1 ? 2 : 1);

/** How far the overall score can be trusted. @param {Reading} reading */
export function doubt({ uncertainty, spread }) {
  if (!uncertainty) return spread ? `± ${fixed(spread.overall, 2)} from cycle to cycle` : "";
  return `± ${fixed(Math.max(uncertainty.overall, 0.01), uncertainty.overall < 0.1 ? 2 : 1)}, with 95 % confidence`;
}

/** @param {number} count @param {string} noun */
export const counted = (count, noun) => `${WHOLE.format(count)} ${noun}${count === 1 ? "" : "s"}`;

/** @param {string | undefined} duration A protobuf duration, such as "1.5s". */
export const milliseconds = (duration) => parseFloat(duration ?? "0") * 1000;

/** @param {number} hz */
export const frequency = (hz) => (hz < 1000 ? `${hz} Hz` : `${hz / 1000} kHz`);

/** In rpm if the turn is known, or else the tone. Release 0.1.0 gave the period alone. @param {Reading} reading */
export function speed({ cycle }) {
  if (!cycle?.period_seconds) return UNKNOWN;
  if (cycle.basis === "MAINS_HUM") return "Mains hum";
  if (cycle.fundamental_hz && !cycle.rpm) return `${fixed(cycle.fundamental_hz, cycle.fundamental_hz < 1000 ? 1 : 0)} Hz`;
  const rpm = cycle.rpm ?? 60 / cycle.period_seconds;
  return `${rpm < 100 ? fixed(rpm, 1) : WHOLE.format(rpm)} rpm`;
}

/** What the speed rests on. @param {Reading} reading */
export function speedNote({ cycle }) {
  if (!cycle) return "";
  if (!cycle.fundamental_hz) return `a cycle every ${Number((1000 * cycle.period_seconds).toPrecision(4))} ms`;
  const tone = `${fixed(cycle.fundamental_hz, 1)} Hz`;
  if (cycle.basis === "MAINS_HUM") return `${tone}, perhaps not the machine`;
  return cycle.rpm ? `a tone of ${tone}` : "its tone; set pulses-per-turn for rpm";
}

/** @param {number} ms */
export function age(ms) {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} d`;
}

/** Local time, with the date unless it is today. @param {string | number} time */
export function moment(time) {
  const date = new Date(time);
  return (date.toDateString() === new Date().toDateString() ? TIME : DATE_AND_TIME).format(date);
}

/** Exactly, in the largest unit that fits. @param {string | undefined} duration A protobuf duration. */
export function period(duration) {
  const seconds = milliseconds(duration) / 1000;
  const [size, unit] = /** @type {[number, string][]} */ ([[86_400, "day"], [3600, "hour"], [60, "minute"]])
    .find(([each]) => seconds % each === 0) ?? [];
  return size && unit ? counted(seconds / size, unit) : `${seconds} s`;
}

/** Keeps numbers on the line of their units. @param {string} text */
export const unbroken = (text) => text.replace(/(\d) (?=dB|k?Hz)/g, "$1\u00a0");

/** @param {DriftChange[]} list */
export function changes(list = []) {
  return list.map(({ band_hz, cycle_part = 0, change_db = 0, description }) => {
    if (description) return unbroken(description);
    const place = band_hz ? frequency(band_hz) : `cycle part ${cycle_part + 1}/16`;
    return `${place} ${change_db > 0 ? "+" : ""}${fixed(change_db, 1)} dB`.replaceAll(" ", "\u00a0");
  }).join("; ");
}

/** @type {Record<Duty, string>} */
export const DUTIES = { STOPPED: "Stopped", IDLE: "Idle", LOADED: "Loaded", ON: "Running" };

/** @type {Record<Score, [name: string, meaning: string]>} */
export const SCORES = {
  overall: ["Overall", "The area of the triangle: how pleasant the machine sounds, not how healthy it is."],
  rhythmic: ["Rhythmic", "How evenly the pulses are spaced through the cycle."],
  tonal: ["Tonal", "How well the notes that sound together go together."],
  harmonic: ["Harmonic", "How smoothly each chord leads to the next."],
};
export const SCORE_KEYS = /** @type {Score[]} */ (Object.keys(SCORES));
