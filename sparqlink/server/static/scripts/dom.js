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

/** `options` are [value, label] pairs. */
export function select(options, value, onchange, properties = {}) {
  const choices = options.map(([value, label]) => h("option", { value }, label));
  return h("select", { value, onchange: (event) => onchange(event.target.value), ...properties }, choices);
}

/** `columns` are headings; one that starts with "#" holds numbers. */
export function table(columns, rows) {
  const style = (index) => (columns[index].startsWith("#") ? ".number" : "");
  const head = columns.map((name, index) => h(`th${style(index)}`, { scope: "col" }, name.replace(/^#/, "")));
  const body = rows.map((row) =>
    h(
      "tr",
      row.map((cell, index) => h(`td${style(index)}`, cell)),
    ),
  );
  return h("div.scroll", { tabIndex: 0 }, h("table", h("thead", h("tr", head)), h("tbody", body)));
}

export const field = (label, control) => h("label.field", label, control);

/** Buttons of which one is pressed. `options` are [value, label] pairs. */
export const tabs = (options, value, onchange) =>
  h(
    "div.tabs",
    options.map(([each, label]) =>
      h("button.quiet", { onclick: () => onchange(each), "aria-pressed": each === value }, label),
    ),
  );

/** Calls `action` once its calls have paused. */
export function debounced(action, pause = 250) {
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
