// Errors, warnings, and what stands where there is nothing to show.

import { h } from "./dom.js";
import { icon } from "./icons.js";

const sentence = (text) => (/^[a-z]+[ ,]/.test(text) ? text[0].toUpperCase() + text.slice(1) : text);

export const failure = (error, action) =>
  h("div.notice.error", { role: "alert" }, icon("alert"), h("p", sentence(error.message)), action);

export const warning = (text) => h("div.notice.warning", { role: "note" }, icon("alert"), h("p", sentence(text)));

export const empty = (iconName, title, text, ...more) =>
  h("div.empty", icon(iconName), h("h2", title), h("p", text), more);

export const waiting = (text, ...more) => h("div.empty", { role: "status" }, h("div.spinner"), h("p", text), more);
