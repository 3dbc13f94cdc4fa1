// The daemon's public API, spoken as Connect JSON.

const TOKEN_KEY = "suavity-token";
const CALL_TIMEOUT_MS = 10_000;
// A watch sends something at least every 5 s.
const SILENCE_TIMEOUT_MS = 12_000;
const END_OF_STREAM = 2;

export class ApiError extends Error {
  /** @param {{code?: string, message?: string}} error */
  constructor({ code = "unknown", message = code }) {
    super(message);
    this.code = code;
  }
}

/** @param {unknown} error @param {string} code */
export const hasCode = (error, code) => error instanceof ApiError && error.code === code;

export const hasToken = () => localStorage.getItem(TOKEN_KEY) !== null;

/** @param {string | null} token */
export function setToken(token) {
  if (token) localStorage.setItem(TOKEN_KEY, token);
  else localStorage.removeItem(TOKEN_KEY);
}

/** @param {string} method @param {string} type @param {BodyInit} body @param {AbortSignal} signal */
async function post(method, type, body, signal) {
  const token = localStorage.getItem(TOKEN_KEY);
  const headers = { "Content-Type": type, ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(`./suavity.v1.${method}`, { method: "POST", headers, body, signal });
  if (response.ok) return response;
  throw new ApiError(await response.json().catch(() => ({ message: `HTTP ${response.status}` })));
}

/**
 * @param {string} method Such as "SourceService/ListSources".
 * @param {object} request
 * @returns {Promise<any>}
 */
export async function call(method, request = {}, timeoutMs = CALL_TIMEOUT_MS) {
  const signal = AbortSignal.timeout(timeoutMs);
  return (await post(method, "application/json", JSON.stringify(request), signal)).json();
}

/**
 * The items of every page of a list.
 * @param {string} method @param {object} request @param {string} field
 */
export async function list(method, request, field) {
  const items = [];
  let page_token = "";
  do {
    const page = await call(method, { ...request, page_token });
    items.push(...(page[field] ?? []));
    page_token = page.next_page_token;
  } while (page_token);
  return items;
}

/**
 * Hands on a stream's responses until it ends, falls silent or is aborted.
 * @param {string} method @param {object} request @param {AbortSignal} signal
 * @param {(response: any) => void} onResponse
 */
export async function stream(method, request, signal, onResponse) {
  const json = new TextEncoder().encode(JSON.stringify(request));
  const prefix = new DataView(new ArrayBuffer(5));
  prefix.setUint32(1, json.length);

  const end = new AbortController();
  const abort = () => end.abort();
  signal.addEventListener("abort", abort, { signal: end.signal });
  let watchdog = setTimeout(abort, SILENCE_TIMEOUT_MS);
  try {
    const response = await post(method, "application/connect+json", new Blob([prefix, json]), end.signal);
    const reader = /** @type {ReadableStream<Uint8Array>} */ (response.body).getReader();
    let bytes = new Uint8Array();
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      clearTimeout(watchdog);
      watchdog = setTimeout(abort, SILENCE_TIMEOUT_MS);
      const joined = new Uint8Array(bytes.length + chunk.value.length);
      joined.set(bytes);
      joined.set(chunk.value, bytes.length);
      bytes = joined;
      while (bytes.length >= 5) {
        const size = 5 + new DataView(bytes.buffer, bytes.byteOffset).getUint32(1);
        if (bytes.length < size) break;
        const message = JSON.parse(new TextDecoder().decode(bytes.subarray(5, size)));
        if (bytes[0] !== END_OF_STREAM) onResponse(message);
        else if (message.error) throw new ApiError(message.error);
        bytes = bytes.subarray(size);
      }
    }
  } finally {
    clearTimeout(watchdog);
    abort();
  }
}

/**
 * Runs a task again and again, with a pause between runs, until the signal is aborted. A failure
 * is passed over: the plant's own polling tells the user when the daemon is away.
 * @param {AbortSignal} signal @param {() => number} pauseMs @param {() => Promise<unknown>} task
 */
export async function repeat(signal, pauseMs, task) {
  while (!signal.aborted) {
    await task().catch((error) => console.debug(error));
    await new Promise((resolve) => setTimeout(resolve, pauseMs()));
  }
}
