// Errors, warnings, and what stands where there is nothing to show.

import { h } from "./dom.js";
import { icon } from "./icons.js";

export const sentence = (text) => (/^[a-z]+[ ,]/.test(text) ? text[0].toUpperCase() + text.slice(1) : text);

/** The server's messages also serve the command line, and name its flags. */
const inPageWords = (text) =>
  sentence(text)
    .replace(/--dry-run lists the links that would go, and | \(--[\w-]+\)/g, "")
    .replace(/--force( \(force=True\))?/g, "“Run anyway”");

/** It scrolls into view, since it may appear far from the button that led to it. */
export function failure(error, action) {
  if (error.cancelled) return remark(error.message, action);
  const notice = h("div.notice.error", { role: "alert" }, icon("alert"), h("p", inPageWords(error.message)), action);
  requestAnimationFrame(() => notice.scrollIntoView({ block: "nearest" }));
  return notice;
}

export const warning = (text, action) =>
  h("div.notice.warning", { role: "note" }, icon("alert"), h("p", inPageWords(text)), action);

/** Several are folded into one, so that they do not push the page's content out of sight. */
export const warnings = (texts) =>
  texts.length < 2
    ? texts.map((text) => warning(text))
    : h(
        "div.notice.warning",
        { role: "note" },
        icon("alert"),
        h(
          "details",
          h("summary", `${texts.length} warnings`),
          texts.map((text) => h("p", inPageWords(text))),
        ),
      );

export const remark = (text, action) => h("div.notice", { role: "note" }, icon("info"), h("p", sentence(text)), action);

export const empty = (iconName, title, text, ...more) =>
  h("div.empty", icon(iconName), h("h2", title), h("p", text), more);

export const waiting = (text, ...more) => h("div.empty", { role: "status" }, h("div.spinner"), h("p", text), more);
