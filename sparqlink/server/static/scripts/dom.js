// Build elements. Strings become text nodes and nothing is ever parsed as HTML, so data stays text.

/** h("button.primary", {onclick}, "Run"). Children may be nested lists, and false or null for nothing. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  const properties = children[0]?.constructor === Object ? children.shift() : {};
  fill(element, children);
  for (const [name, value] of Object.entries(properties)) {
    if (name === "style") Object.assign(element.style, value);
    else if (name.startsWith("aria-")) element.setAttribute(name, value);
    else element[name] = value;
  }
  return element;
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
}

/** Options are labels by their values, or [value, label] pairs. */
const pairsOf = (options) => (Array.isArray(options) ? options : Object.entries(options));

/** One that stands in no `field` needs a `name`. */
export function select(options, value, onchange, name = null) {
  const choices = pairsOf(options).map(([value, label]) => h("option", { value }, label));
  return h("select", { value, onchange: (event) => onchange?.(event.target.value), ariaLabel: name }, choices);
}

/** `columns` are headings. One that is a text and starts with "#" holds numbers. */
export function table(columns, rows) {
  const style = (index) => (columns[index][0] === "#" ? ".number" : "");
  const head = columns.map((name, index) => h(`th${style(index)}`, { scope: "col" }, name.slice(style(index) ? 1 : 0)));
  const cells = (row) => row.map((cell, index) => h(`td${style(index)}`, cell));
  const body = rows.map((row) => h("tr", cells(row)));
  return h("div.scroll", { tabIndex: 0 }, h("table", h("thead", h("tr", head)), h("tbody", body)));
}

export const field = (label, control) => h("label.field", label, control);

/** Buttons of which one is pressed. */
export function tabs(options, value, onchange) {
  const tab = ([each, label]) =>
    h("button.quiet", { onclick: () => onchange(each), ariaPressed: each === value }, label);
  return h("div.tabs", pairsOf(options).map(tab));
}

/** Calls `action` once its calls have paused. */
export function debounced(action, pause = 150) {
  let timer;
  return (...values) => {
    clearTimeout(timer);
    timer = setTimeout(action, pause, ...values);
  };
}

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
