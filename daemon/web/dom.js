// Pages are built from elements and text nodes alone, so no name can ever become markup.

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {(Node | string)[]} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** More rows than this in one list would make a page slow. */
export const MAX_ROWS = 1000;

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** Leaves equal text alone, so that a selection in it lasts. @param {Node} node @param {string} text */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Colours an element by style.css. @param {HTMLElement} element @param {string} tone */
export function setTone(element, tone) {
  if (element.dataset.tone !== tone) element.dataset.tone = tone;
}

/**
 * Makes `children` the children of `parent`, moving as few as it can and keeping the focus.
 * @param {HTMLElement} parent @param {HTMLElement[]} children
 */
export function arrange(parent, children) {
  const focused = document.activeElement;
  const wanted = new Set(/** @type {Element[]} */ (children));
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
  }
  if (focused instanceof HTMLElement && focused !== document.activeElement) {
    focused.focus({ preventScroll: true });
  }
}

/** Lets the browser save a file. @param {string} name @param {Blob} content */
export function download(name, content) {
  const href = URL.createObjectURL(content);
  h("a", { href, download: name.replace(/[^\w.-]/g, "_") }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

let toastTimer = 0;

/** @param {string} text */
export function toast(text) {
  byId("toast").textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").textContent = ""), 8000);
}

/**
 * A button that ignores clicks while its action runs, and reports a failure.
 * @param {string} text @param {() => unknown} action @param {Record<string, string>} attributes
 */
export function button(text, action, attributes = {}) {
  const element = h("button", { type: "button", ...attributes }, text);
  element.addEventListener("click", async () => {
    if (element.hasAttribute("aria-busy")) return;
    element.setAttribute("aria-busy", "true");
    try {
      await action();
    } catch (error) {
      toast(`${text} failed: ${error instanceof Error ? error.message : error}`);
    }
    element.removeAttribute("aria-busy");
  });
  return element;
}

/** @param {string} title @param {string} className @param {(Node | string)[]} children */
export const card = (title, className, ...children) =>
  h("section", { class: `card ${className}` }, h("h2", {}, title), ...children);

/** A large figure with a line above and below. @param {string} label */
export function tile(label) {
  const value = h("strong");
  const note = h("small");
  const element = h("div", { class: "tile" }, h("span", {}, label), value, note);
  return {
    element,
    /** @param {string} valueText @param {string} noteText */
    set(valueText, noteText, tone = "") {
      setText(value, valueText);
      setText(note, noteText);
      setTone(element, tone);
    },
  };
}

/** A page that only says something. @param {string} title @param {string} text @returns {View} */
export const notice = (title, text) => ({
  element: h("section", { class: "card notice" }, h("h1", {}, title), h("p", {}, text)),
  update() {},
});
