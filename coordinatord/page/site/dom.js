// Making elements. Strings only ever become text nodes and attribute values, never markup.

/** @typedef {Record<string, string | number>} Attributes */

const SVG_NAMESPACE = "http://www.w3.org/2000/svg";
const SIGNS = { good: "✓", wary: "!", bad: "✕" };
const COMPACT_FROM = 100000;

/**
 * @param {Element} element
 * @param {Attributes} attributes
 * @param {(Node | string)[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, String(value));
  }
  element.append(...children);
  return element;
}

/**
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {...(Node | string)} children
 */
export function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {...(Node | string)} children
 */
export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS(SVG_NAMESPACE, tag), attributes, children);
}

/** @param {string} selector Of an element in index.html. */
export function find(selector) {
  return /** @type {HTMLElement} */ (document.querySelector(selector));
}

/**
 * Replaces only the children that differ, so that focus and selected text outlive an update.
 * @param {string} selector
 * @param {...(Node | string)} children
 */
export function show(selector, ...children) {
  const parent = find(selector);
  const old = [...parent.childNodes];

  children.forEach((child, position) => {
    const node = typeof child === "string" ? document.createTextNode(child) : child;
    if (position >= old.length) {
      parent.append(node);
    } else if (!old[position].isEqualNode(node)) {
      old[position].replaceWith(node);
    }
  });
  old.slice(children.length).forEach((node) => node.remove());
}

/** @param {import("./model.js").Mood} mood */
export function signOf(mood) {
  return SIGNS[mood];
}

/**
 * A sign of a shape of its own, so that colour is never the only clue.
 * @param {import("./model.js").Mood} mood
 */
export function sign(mood) {
  return html("span", { class: `sign ${mood}`, "aria-hidden": "true" }, signOf(mood));
}

/**
 * Sets what stands between backquotes as code.
 * @param {string} text
 */
export function sentence(text) {
  const parts = text.split("`").map((part, i) => (i % 2 === 1 ? html("code", {}, part) : part));

  return html("span", {}, ...parts);
}

/** @param {number} value */
export function number(value) {
  return value.toLocaleString("en", {
    notation: value >= COMPACT_FROM ? "compact" : "standard",
    maximumFractionDigits: value < 10 || value >= COMPACT_FROM ? 1 : 0,
  });
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
}
