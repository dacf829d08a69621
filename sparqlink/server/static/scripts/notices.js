// Errors, warnings, and what stands where there is nothing to show.

import { h } from "./dom.js";
import { icon } from "./icons.js";
import { inPageWords } from "./messages.js";

const paragraph = (text) => h("p", inPageWords(text));

const caution = (...content) => h("div.notice.warning", { role: "note" }, icon("alert"), content);

/** It scrolls into view, since it may appear far from the button that led to it. */
export function failure(error, action) {
  if (error.cancelled) return remark(error.message, action);
  const notice = h("div.notice.error", { role: "alert" }, icon("alert"), paragraph(error.message), action);
  requestAnimationFrame(() => notice.scrollIntoView({ block: "nearest" }));
  return notice;
}

export const warning = (text, action) => caution(paragraph(text), action);

/** Several are folded into one, so that they do not push the page's content out of sight. */
export function warnings(texts) {
  if (texts.length < 2) return texts.map((text) => warning(text));
  return caution(h("details", h("summary", `${texts.length} warnings`), texts.map(paragraph)));
}

export const remark = (text, action) => h("div.notice", { role: "note" }, icon("info"), paragraph(text), action);

export const empty = (iconName, title, text, ...more) =>
  h("div.empty", icon(iconName), h("h2", title), h("p", text), more);
