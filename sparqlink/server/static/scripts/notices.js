// Errors, warnings, and what stands where there is nothing to show.

import { h } from "./dom.js";
import { icon } from "./icons.js";

export const sentence = (text) => (/^[a-z]+[ ,]/.test(text) ? text[0].toUpperCase() + text.slice(1) : text);

export const failure = (error, action) =>
  error.cancelled
    ? remark(error.message, action)
    : h("div.notice.error", { role: "alert" }, icon("alert"), h("p", sentence(error.message)), action);

export const warning = (text) => h("div.notice.warning", { role: "note" }, icon("alert"), h("p", sentence(text)));

/** Several are folded into one, so that they do not push the page's content out of sight. */
export const warnings = (texts) =>
  texts.length < 2
    ? texts.map(warning)
    : h(
        "div.notice.warning",
        { role: "note" },
        icon("alert"),
        h(
          "details",
          h("summary", `${texts.length} warnings`),
          texts.map((text) => h("p", sentence(text))),
        ),
      );

export const remark = (text, action) => h("div.notice", { role: "note" }, icon("info"), h("p", sentence(text)), action);

export const empty = (iconName, title, text, ...more) =>
  h("div.empty", icon(iconName), h("h2", title), h("p", text), more);

export const waiting = (text, ...more) => h("div.empty", { role: "status" }, h("div.spinner"), h("p", text), more);
