// The query editor: a real textarea, so that undo, selection, Tab and screen readers work as everywhere else.

import { h } from "../dom.js";
import { Completion } from "./completion.js";
import { highlight } from "./highlight.js";

export class Editor {
  input = h("textarea", {
    spellcheck: false,
    autocapitalize: "off",
    placeholder: "A SPARQL query or update. Type link: for the functions.",
    "aria-label": "SPARQL query",
    "aria-controls": "completions",
  });
  completion = new Completion(this);
  #lines = h("pre", { "aria-hidden": true });
  element = h(
    "div.editor",
    h("div.editor-scroll", h("div.editor-layers", this.#lines, this.input)),
    this.completion.element,
  );

  constructor(text, onchange) {
    this.input.value = text;
    this.input.oninput = (event) => {
      this.markError(null);
      if (event.data?.length > 1) this.completion.close();
      else this.completion.offer();
      onchange(this.text);
    };
    this.input.onkeydown = (event) => this.#press(event);
    this.input.onblur = this.input.onclick = () => this.completion.close();
    this.markError(null);
  }

  get text() {
    return this.input.value;
  }

  /** As if typed, so that Ctrl+Z brings the old text back. */
  set text(text) {
    this.input.focus({ preventScroll: true });
    this.input.select();
    this.type(text);
  }

  type(text) {
    document.execCommand("insertText", false, text);
  }

  markError(error) {
    this.#lines.replaceChildren(...highlight(this.text, error?.line ? this.#offset(error) : -1));
    this.#lines.querySelector(".wrong")?.scrollIntoView({ block: "nearest" });
  }

  goTo(position) {
    this.input.focus();
    this.input.selectionStart = this.input.selectionEnd = this.#offset(position);
  }

  /** The place under the character that lies `back` before the caret, within the editor. */
  below(back) {
    const before = this.text.slice(0, this.input.selectionStart - back).split("\n");
    let column = before.at(-1).length;
    const token = [...this.#lines.children[before.length - 1].children].find(
      (span) => (column -= span.textContent.length) < 0,
    );
    const [box, frame] = [token.getBoundingClientRect(), this.element.getBoundingClientRect()];
    return { left: `${box.left - frame.left - 13}px`, top: `${box.bottom - frame.top + 4}px` };
  }

  /** The server counts columns in code points, and from 1. */
  #offset({ line, column }) {
    const lines = this.text.split("\n").slice(0, line);
    lines.push([...lines.pop()].slice(0, column - 1).join(""));
    return lines.join("\n").length;
  }

  #press(event) {
    if (event.ctrlKey || event.metaKey || event.isComposing) return;
    if (this.completion.press(event.key)) return event.preventDefault();
    if (event.key !== "Enter") return;
    event.preventDefault();
    const line = this.text.slice(0, this.input.selectionStart).split("\n").at(-1);
    this.type(`\n${line.match(/^\s*/)[0]}${line.trimEnd().endsWith("{") ? "  " : ""}`);
  }
}
