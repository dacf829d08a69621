// A list of names that complete the prefixed name at the caret.

import { fill, h } from "../dom.js";

const SHOWN = 8;

export class Completion {
  element = h("ul.completions", { id: "completions", role: "listbox", hidden: true, "aria-label": "Completions" });
  names = [];
  #editor;
  #matches = [];
  #chosen = 0;
  #typed = "";

  constructor(editor) {
    this.#editor = editor;
  }

  offer() {
    const { value, selectionStart } = this.#editor.input;
    this.#typed = value.slice(Math.max(0, selectionStart - 80), selectionStart).match(/(?<![^\s(,;/|!{])\w+:\w*$/)?.[0];
    const fits = (name) => name.toLowerCase().startsWith(this.#typed.toLowerCase());
    const complete = !this.#typed || this.names.includes(this.#typed);
    this.#show(complete ? [] : this.names.filter(fits).slice(0, SHOWN), 0);
  }

  close() {
    this.#show([], 0);
  }

  /** Whether the list used the key. */
  press(key) {
    const count = this.#matches.length;
    const step = { ArrowDown: 1, ArrowUp: count - 1 }[key];
    if (!count) return false;
    if (step !== undefined) this.#show(this.#matches, (this.#chosen + step) % count);
    else if (key === "Enter" || key === "Tab") this.#accept(this.#matches[this.#chosen]);
    else if (key === "Escape") this.close();
    else {
      if (/^(Arrow|Home|End|Page)/.test(key)) this.close();
      return false;
    }
    return true;
  }

  #accept(name) {
    const { input } = this.#editor;
    input.selectionStart -= this.#typed.length;
    this.#editor.type(name);
  }

  #show(matches, chosen) {
    [this.#matches, this.#chosen] = [matches, chosen];
    const option = (name, index) => {
      const onmousedown = (event) => {
        event.preventDefault(); // the editor keeps the focus
        this.#accept(name);
      };
      return h(
        "li",
        { id: `completion-${index}`, role: "option", "aria-selected": index === chosen, onmousedown },
        name,
      );
    };
    fill(this.element, matches.map(option));
    this.element.hidden = !matches.length;
    this.#editor.input.setAttribute("aria-activedescendant", matches.length ? `completion-${chosen}` : "");
    if (matches.length) Object.assign(this.element.style, this.#editor.below(this.#typed.length));
  }
}
